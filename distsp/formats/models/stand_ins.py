"""The domain of a variable that stands for a state, which binds the state itself."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.models.table import ModelTable
from distsp.parallel.communicator import Communicator


class Domain(NamedTuple):
    lower: float
    upper: float
    is_whole: bool


def widest_domains(table: ModelTable, comm: Communicator) -> dict[str, Domain]:
    """Each column's, over all of the stage's outcomes."""
    lower, upper = _extreme(table, "lower", -1, comm), _extreme(table, "upper", 1, comm)
    is_whole = table.integer | ((lower == upper) & (lower.round() == lower))
    domains = map(Domain, lower.tolist(), upper.tolist(), is_whole.tolist())
    return dict(zip(table.column_names, domains, strict=True))


def binding(
    table: ModelTable, states: Mapping[int, str], earlier: Mapping[str, Domain], comm: Communicator
) -> set[int]:
    """The stand-ins with a bound, in some outcome, that their state does not keep by itself."""
    lower, upper = _extreme(table, "lower", 1, comm), _extreme(table, "upper", -1, comm)
    known = {j: (state, earlier[state]) for j, state in states.items() if state in earlier}
    for j, (state, domain) in known.items():
        if table.integer[j] and not domain.is_whole:
            raise InputError(
                f"{table.column_names[j]} is integer, and stands for {state}, which is not; "
                "give both the same domain"
            )
    return {j for j, (_, it) in known.items() if it.lower < lower[j] or it.upper > upper[j]}


def _extreme(table: ModelTable, name: str, sign: int, comm: Communicator) -> Floats:
    found: Floats = getattr(table.first, name).copy()
    at: Ints = getattr(table.varying, name)
    if len(at):
        own = sign * table.of(name, at, np.array(comm.share_of(len(table.rows)), np.int64))
        found[at] = sign * comm.reduce(own.max(axis=0, initial=-np.inf), "max")
    return found
