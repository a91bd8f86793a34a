"""Every method on every problem that it accepts, on 1, 2 and 3 real ranks."""

import pytest

from tests.support.references import AIRCOND, ROWS, arguments_for
from tests.support.running import assert_brackets, summary_of

GAPS = {"ef": 1e-7, "ph": 1e-3, "fwph": 5e-3, "sdm-alm": 5e-3}
# name: (arguments, optimum, has integers)
PROBLEMS = {
    "farmer": (["example:farmer"], -108390, False),
    **{
        f"aircond-{tree}": (["example:aircond", "-p", f"branching={tree}"], AIRCOND[tree], False)
        for tree in ("3,3,2", "10,5,5,4")
    },
    **{
        name: (arguments_for(name), float(row["optimum_low"]), row["integer"] == "yes")
        for name, row in ROWS.items()
        if row["size"] == "small"
    },
}
# These take many seconds a run, so they run on 2 ranks only, to keep the suite under ten minutes.
SLOW = ("4node-256", "stormg2-125", "sizes-5")
CASES = [
    (method, name, ranks)
    for method in GAPS
    for name, (_, _, has_integers) in PROBLEMS.items()
    if method == "ef" or has_integers == (method != "ph")
    for ranks in ((2,) if name in SLOW else (1, 2, 3))
]


@pytest.mark.parametrize(("method", "name", "ranks"), CASES)
def test_certifies_the_known_optimum(method, name, ranks):
    arguments, truth, _ = PROBLEMS[name]
    summary = summary_of(*arguments, "--method", method, "--gap", GAPS[method], ranks=ranks)
    assert (summary["status"], summary["method"], summary["ranks"]) == ("optimal", method, ranks)
    assert summary["gap"] <= GAPS[method]
    assert_brackets(summary, truth)
