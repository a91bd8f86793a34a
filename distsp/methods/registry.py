"""The methods by name. Each loads only when it is wanted, so this module imports no NumPy."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from distsp.collection import without_collection

if TYPE_CHECKING:
    from distsp.methods.entry import MethodEntry
    from distsp.problem.model import CompiledProblem

AUTOMATIC, EXTENSIVE_FORM = "auto", "ef"
# Where each method's entry is.
METHODS = {
    EXTENSIVE_FORM: "distsp.methods.ef:ENTRY",
    "ph": "distsp.methods.hedging.ph:ENTRY",
    "aph": "distsp.methods.hedging.projective.aph:ENTRY",
    "fwph": "distsp.methods.hedging.fwph:ENTRY",
    "sdm-alm": "distsp.methods.hedging.sdm_alm:ENTRY",
    "bb": "distsp.methods.branching.bb:ENTRY",
    "benders": "distsp.methods.benders.entry:ENTRY",
    "sddp": "distsp.methods.sddp.sddp:ENTRY",
    "sqdp": "distsp.methods.sddp.sddp:QUADRATIC_ENTRY",
    "sd": "distsp.methods.sd:ENTRY",
    "dr": "distsp.methods.splitting.dr:ENTRY",
    "dynamic": "distsp.methods.splitting.dynamic:ENTRY",
    "ipm": "distsp.methods.interior.ipm:ENTRY",
}


def entry_of(name: str, problem: "CompiledProblem | None" = None) -> "MethodEntry":
    """What a method declares of itself, in its variant for the problem if one is given."""
    with without_collection():
        entry: MethodEntry = resolve_name(METHODS[name])
    if problem and problem.nested_risk and entry.for_nested_risk:
        return entry.for_nested_risk
    return (entry.for_integers or entry) if problem and problem.has_integers else entry
