"""One node's programs for the solver libraries, with only those of its cuts that matter."""

from functools import cached_property

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Bools, Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import FEASIBILITY, ONLY, CutPool
from distsp.cuts.node_programs import Box, NodeLayout
from distsp.cuts.stage_solver import StageSolver
from distsp.solvers.interface import Solutions, SolverSettings, Status
from distsp.solvers.solver import Solver

LEAST_CUTS = 40  # in the programs before idle ones make room, or as many as they have rows
VIOLATION, FEASIBILITY_VIOLATION = 1e-9, 1e-7  # of a cut's height, and of a unit of quantity
NONE = -1


class WorkingSet:
    """The pool's newest cuts join at once, and others when a solution violates them."""

    def __init__(
        self,
        layout: NodeLayout,
        addresses: Ints,
        pool: CutPool,
        node: int,
        settings: SolverSettings,
    ) -> None:
        self._layout, self._pool, self._node = layout, pool, node
        self._cuts = CutPool(1, len(layout.outgoing), layout.groups)
        self.solver = StageSolver(layout, addresses, self._cuts, settings)
        self._slots, self._seen, self._version = np.zeros(0, np.int64), np.zeros(0), NONE

    def solve(self, members: Ints, states: Floats, with_integers: bool) -> Answers:
        steer = self._layout.with_integers if with_integers else None
        self._follow_pool()
        answers, at = self.solver.solve(members, states, steer=steer), np.arange(len(members))
        while self._layout.groups:
            at = at[answers.is_solved[at]]
            if not len(at := at[self._add_violated(answers.outgoing[at], answers.future[at])]):
                break
            answers.put(at, self.solver.solve(members[at], states[at], steer=steer))
        return answers

    def relax_state(self, members: Ints, prices: Floats, box: Box) -> Solutions:
        """The MILPs with a copy of the state that is free within the box, and is paid its prices.
        A working set only lacks cuts, so their bounds hold."""
        layout = self._layout
        self._follow_pool()
        lps = layout.with_cuts(self.solver.programs.take(members), self._cuts, ONLY)
        milps = layout.with_free_state(lps, prices, box)
        found = self._relaxed.solve(milps, list(Status), members)
        if layout.groups:
            found.bound[:] = np.where(self._cuts.are_complete(ONLY), found.bound, -np.inf)
            x = found.x[np.isfinite(found.objective)]
            self._add_violated(x[:, layout.outgoing], layout.unit * x[:, -1])
        return found

    @cached_property
    def _relaxed(self) -> Solver:
        return Solver(self.solver.settings)

    def _follow_pool(self) -> None:
        self._cuts.clock += 1
        if self._version != self._pool.version:
            now, self._version = self._pool.intercepts[self._node], self._pool.version
            seen = np.append(self._seen, np.full(len(now) - len(self._seen), -np.inf))
            self._slots[(self._slots != NONE) & (now != seen)[self._slots]] = NONE
            new, self._seen = np.flatnonzero((now != seen) & (now > -np.inf)), now.copy()
            latest = np.argsort(-self._pool.used_at[self._node, new], kind="stable")[:LEAST_CUTS]
            self._admit(new[latest])

    def _add_violated(self, outgoing: Floats, futures: Floats) -> Bools:
        """Admit each solution's most violated cut. Tells which had one."""
        pool, node, layout, chosen = self._pool, self._node, self._layout, []
        if not (pool.intercepts.size and len(outgoing)):
            return np.zeros(len(outgoing), bool)
        unit = layout.problem.quantity_unit
        futures = futures + VIOLATION * (np.abs(futures) + layout.unit * unit)
        futures = futures if self._cuts.are_complete(ONLY)[0] else np.full(len(futures), -1e300)
        is_limit, is_in = pool.groups[node] == FEASIBILITY, np.zeros(len(self._seen) + 1, bool)
        is_in[self._slots], step = True, 1 + CHUNK_ENTRIES // len(self._seen)
        for at in (slice(start, start + step) for start in range(0, len(futures), step)):
            heights = pool.intercepts[node] + outgoing[at] @ pool.slopes[node].T
            highest = np.where(is_limit, -np.inf, heights).argmax(axis=1)
            pool.used_at[node, highest] = pool.clock
            self._cuts.used_at[0, np.isin(self._slots, highest)] = self._cuts.clock
            allowed = np.where(is_limit, FEASIBILITY_VIOLATION * min(unit, 1.0), futures[at, None])
            excess = np.where(is_in[:-1], -np.inf, heights - allowed)
            chosen.append(np.where(excess.max(axis=1) > 0, excess.argmax(axis=1), NONE))
        slots = np.concatenate(chosen)
        if (slots != NONE).any():
            self._admit(np.unique(slots[slots != NONE]))
        is_violated: Bools = slots != NONE
        return is_violated

    def _admit(self, slots: Ints) -> None:
        """A cut keeps its row, so that bases stay of use."""
        cuts, pool, node = self._cuts, self._pool, self._node
        last_use = np.where(self._slots == NONE, -np.inf, cuts.used_at[0])
        is_full = len(last_use) >= max(LEAST_CUTS, self._layout.stage.rows)
        spare = np.flatnonzero(last_use < (cuts.clock - 1 if is_full else 0))
        spare = spare[np.argsort(last_use[spare], kind="stable")]
        if (lacking := len(slots) - len(spare)) > 0:
            added = max(lacking, len(last_use) // 3, 4)
            spare = np.append(spare, len(last_use) + np.arange(added))
            self._slots = np.append(self._slots, np.full(added, NONE))
            cuts.used_at = np.pad(cuts.used_at, [(0, 0), (0, added)])
        rows = spare[: len(slots)]
        self._slots[rows], cuts.used_at[0, rows] = slots, cuts.clock
        is_filled = self._slots != NONE
        cuts.intercepts = np.where(is_filled, pool.intercepts[node, self._slots], -np.inf)[None]
        cuts.slopes = (pool.slopes[node, self._slots] * is_filled[:, None])[None]
        cuts.groups = (pool.groups[node, self._slots] * is_filled)[None]
        cuts.version += 1
