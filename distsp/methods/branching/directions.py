"""The directions that dual decomposition branches on: hedged columns, and tenders.

A tender is the part of a later row that a stage's columns make up. Integer recourse jumps where a
tender passes a breakpoint, so boxes of tenders close a gap that no box of columns does. This
follows Ahmed, Tawarmalani and Sahinidis, A finite branch-and-bound algorithm for two-stage
stochastic integer programs.
"""

from dataclasses import replace

import numpy as np
import scipy

from distsp.arrays import Bools, Floats, Ints, offsets
from distsp.programs.batch import Programs
from distsp.programs.derived import with_rows
from distsp.sparse import SparseStack
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.consensus import Consensus

MOST_TENDER_ENTRIES = 2**16  # of a stage, as a dense matrix


def tenders_of(bundles: Bundles) -> Floats:
    """Each distinct tender of several columns, as a row over the hedged columns. A stage has none
    if its continuous columns are fewer, since they are then the smaller space to search."""
    problem, found = bundles.problem, [np.zeros((0, len(bundles.hedged)))]
    for t in range(bundles.depth):
        own, forms = slice(*bundles.hedged_starts[t : t + 2]), _linking_rows(bundles, t)
        is_continuous = ~problem.stages[t].integer[bundles.hedged[own] - problem.column_starts[t]]
        forms = forms[(np.diff(forms.indptr) > 1) & (abs(forms) @ is_continuous > 0)]
        if not 0 < np.prod(forms.shape) <= MOST_TENDER_ENTRIES:
            continue
        forms = forms.toarray()
        largest = forms[np.arange(len(forms)), np.abs(forms).argmax(axis=1)]
        forms = np.unique(forms / largest[:, None] + 0.0, axis=0)
        if len(forms) <= is_continuous.sum():
            found.append(np.zeros((len(forms), len(bundles.hedged))))
            found[-1][:, own] = forms
    return np.vstack(found)


def _linking_rows(bundles: Bundles, t: int) -> "scipy.sparse.csr_array":
    """The later stages' rows, over the hedged columns of stage t."""
    problem, blocks = bundles.problem, []
    columns = bundles.hedged[slice(*bundles.hedged_starts[t : t + 2])]
    for stage, values in zip(problem.stages[t + 1 :], problem.first_scenario[t + 1 :], strict=True):
        shape = stage.rows, problem.column_starts[-1]
        blocks.append(scipy.sparse.csr_array((values.matrix[0], stage.matrix), shape)[:, columns])
    return scipy.sparse.vstack(blocks, format="csr")


def _are_own_tenders(bundles: Bundles) -> Bools:
    """The hedged columns on which the recourse can jump while all other tenders stay the same:
    those that a later row holds alone, or with a coefficient that varies."""
    problem, found = bundles.problem, np.zeros(len(bundles.hedged), bool)
    for t in range(bundles.depth):
        rows = _linking_rows(bundles, t)
        found[bundles.hedged_starts[t] + rows[np.diff(rows.indptr) == 1].indices] = True
    for stage in problem.stages:
        if "matrix" in stage.varying:
            found |= np.isin(bundles.hedged, stage.matrix.columns[stage.varying["matrix"]])
    return found


class Directions:
    """Directions run stage by stage, and within a stage the columns come before the tenders."""

    def __init__(self, bundles: Bundles, tenders: Floats) -> None:
        self._bundles, self.tenders, width = bundles, tenders, len(bundles.hedged)
        stages = np.repeat(np.arange(bundles.depth), np.diff(bundles.hedged_starts))
        firsts = [int(np.flatnonzero(tender)[0]) for tender in tenders]
        self._order = np.argsort(stages := np.append(stages, stages[firsts]), kind="stable")
        self.stages = stages[self._order]
        is_integer = np.concatenate([stage.integer for stage in bundles.problem.stages])
        self.is_integer = np.append(is_integer[bundles.hedged], np.zeros(len(tenders), bool))
        is_alone = ~tenders.any(axis=0) | (len(tenders) > 0 and _are_own_tenders(bundles))
        is_alone = np.append(is_alone, np.ones(len(tenders), bool))
        # A continuous column that acts only through tenders waits until nothing else disagrees.
        self.is_preferred = (self.is_integer | is_alone)[self._order]
        self.is_integer = self.is_integer[self._order]
        starts = offsets(np.bincount(self.stages, minlength=bundles.depth))
        self.consensus = Consensus(bundles.shared, bundles.masses, starts, bundles.comm)
        self.nodes = np.full((len(bundles.own), bundles.depth), -1)  # each bundle's shared nodes
        for t, shared in enumerate(bundles.shared.stages):
            self.nodes[shared.bundles, t] = shared.nodes[shared.node_of]
        self._width = width
        self._programs = [self._with_tenders(k) for k in range(len(bundles.families))]

    def of(self, points: Floats) -> Floats:
        """The directions' values, from the hedged columns' along the last axis."""
        return np.concatenate([points, points @ self.tenders.T], axis=-1)[..., self._order]

    def prices(self, by_column: Floats) -> Floats:
        """What a unit of each direction is worth, from the sizes of the columns' prices."""
        sizes = np.abs(self.tenders)
        return np.hstack([by_column, by_column @ sizes.T / (sizes**2).sum(axis=1)])[:, self._order]

    def box(self, limits: Floats) -> tuple[Floats, Floats]:
        """A search node's lower and upper limits, as bundles × directions."""
        shape = len(self.nodes), len(self.stages)
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        for node, direction, least, most in limits.tolist():
            at = self.nodes[:, self.stages[int(direction)]] == node, int(direction)
            lower[at], upper[at] = lower[at].clip(least, None), upper[at].clip(None, most)
        return lower, upper

    def programs(self, box: tuple[Floats, Floats]) -> list[Programs]:
        """Each family's programs within a box."""
        restricted, back = [], np.argsort(self._order)
        for family, programs in zip(self._bundles.families, self._programs, strict=True):
            vectors = {}
            for name, side, tightest in zip(
                ("lower", "upper"), box, (np.maximum, np.minimum), strict=True
            ):
                limits = side[family.positions][:, back]
                limits = limits[:1] if (limits == limits[:1]).all() else limits
                own, rows = getattr(programs, name), getattr(programs, f"row_{name}")
                columns = limits[:, : len(family.hedged)]
                vectors[name] = _with(own, family.hedged, tightest(own[:, family.hedged], columns))
                last = programs.rows - len(self.tenders) + np.arange(len(self.tenders))
                vectors[f"row_{name}"] = _with(rows, last, limits[:, self._width :])
            restricted.append(replace(programs, **vectors))  # type: ignore[arg-type]
        return restricted

    def _with_tenders(self, k: int) -> Programs:
        family = self._bundles.families[k]
        own, free = self.tenders[:, : len(family.hedged)], np.full((1, len(self.tenders)), np.inf)
        rows, places = np.nonzero(own)
        entries = rows, family.hedged[places], own[rows, places][None, :]
        matrix = SparseStack.from_entries((len(own), family.programs.columns), entries)
        return with_rows(family.programs, matrix, -free, free)


def _with(vectors: Floats, at: Ints, values: Floats) -> Floats:
    shape = max(len(vectors), len(values)), vectors.shape[1]
    changed = np.array(np.broadcast_to(vectors, shape), order="C")
    changed[:, at] = values
    return changed
