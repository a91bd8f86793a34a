"""Sums of integers as columns of their own, such as the machines bought up to each period.

Where rows use such a sum, a split on one of its terms changes little, since another term makes up
for it. Putting the sum in place of one term keeps the same whole points, and gives a MILP solver
far better splits and cuts.
"""

from dataclasses import replace

import numpy as np
import scipy

from distsp.arrays import Floats
from distsp.programs.batch import Programs
from distsp.programs.derived import with_rows
from distsp.sparse import SparseStack


class Cumulative:
    """One linear program in the new columns."""

    def __init__(self, program: Programs, chains: list[list[int]]) -> None:
        """In each chain, a column becomes the sum of itself and those before it."""
        later = np.array([j for chain in chains for j in chain[1:]])
        earlier = np.array([j for chain in chains for j in chain[:-1]])
        shape = program.columns, program.columns
        steps = scipy.sparse.csr_array((np.ones(len(later)), (later, earlier)), shape)
        self._chains, self._terms = chains, scipy.sparse.eye_array(shape[0], format="csr") - steps
        program = replace(
            program,
            cost=program.cost @ self._terms,
            matrix=SparseStack.of(program.matrix.member(0) @ self._terms),
        )
        limits = program.lower[:, later], program.upper[:, later]
        program = with_rows(program, SparseStack.of(self._terms[later]), *limits)
        self.program = replace(
            program, lower=self.sums(program.lower), upper=self.sums(program.upper)
        )

    @classmethod
    def of(cls, program: Programs) -> "Cumulative | None":
        chains = [] if program.is_quadratic else _chains(program)
        return cls(program, chains) if chains else None

    def sums(self, x: Floats) -> Floats:
        x = x.copy()
        for chain in self._chains:
            x[:, chain] = x[:, chain].cumsum(axis=1)
        return x

    def terms(self, sums: Floats) -> Floats:
        return np.asarray(sums @ self._terms.T)


def _chains(program: Programs) -> list[list[int]]:
    """Columns whose first two, first three and so on are each all the integers of a row, with one
    entry, beside continuous columns. A single sum of many is a choice, and is no such chain."""
    matrix = scipy.sparse.csr_array(program.matrix.member(0))
    whole = scipy.sparse.csr_array(matrix * program.integer)
    whole.eliminate_zeros()
    sizes, sums = np.diff(whole.indptr), set()
    for i in np.flatnonzero((sizes > 0) & (sizes < np.diff(matrix.indptr))).tolist():
        at = slice(*whole.indptr[i : i + 2])
        if (whole.data[at] == whole.data[at][0]).all():
            sums.add(frozenset(whole.indices[at].tolist()))
    chains: dict[frozenset[int], list[int]] = {}
    taken: set[int] = set()
    for terms in sorted(sums, key=lambda terms: (len(terms), sorted(terms))):
        if len(terms) == 1:
            chains[terms] = list(terms)
        for last in sorted(terms - taken, reverse=True) if len(terms) > 1 else ():
            rest = terms - {last}
            if rest in chains and not (len(rest) == 1 and rest <= taken):
                chains[terms] = [*chains.pop(rest), last]
                taken |= terms
                break
    return [chain for chain in chains.values() if len(chain) > 1]
