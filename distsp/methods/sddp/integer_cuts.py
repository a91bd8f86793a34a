"""Cuts for stages with integers, after Zou, Ahmed and Sun, Stochastic dual dynamic integer
programming.

With a copy z of the state set free and paid the prices λ, a node's MILP has a least value L(λ), and
L(λ) + λ·state is a cut. The LP's slopes as λ give the *strengthened* cut. Steps on λ then give a
*Lagrangian* one, which at a binary state reaches the MILP's own value.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.answers import Answers
from distsp.methods.sddp.arcs import Pairs
from distsp.methods.sddp.outcomes import OutcomeSolver
from distsp.methods.sddp.working_set import Box
from distsp.solvers.interface import Status

STEPS = 4  # on the prices, for one Lagrangian cut
WORK = {"strengthened": 10.0, "lagrangian": 10.0 * (STEPS + 1)}  # in rounds of LPs
SETTLED = 1e-7  # of a value


class IntegerCuts:
    """A dearer kind is used while it has gained more for its work than the LPs' cuts do, when the
    cheaper ones gain nothing, and otherwise once they have had as much work."""

    def __init__(self, solver: OutcomeSolver, box: Box) -> None:
        self._solver, self._box = solver, box
        self._rates, self._waited = dict.fromkeys(WORK, 0.0), dict.fromkeys(WORK, 0.0)

    def tighten(
        self, pairs: Pairs, lps: Answers, gain: float, add: Callable[[Answers], float]
    ) -> float:
        """`gain` is what the LPs' cuts have gained, and `add` gives that of others."""
        total, answers, states = gain, lps, pairs.states[pairs.parents]
        copies = states
        for kind, work in WORK.items():
            self._waited[kind] += 1
            if total and not (self._rates[kind] > gain or self._waited[kind] >= work):
                break
            if kind == "strengthened":
                answers, copies = self._priced(pairs, states, answers, answers.slopes)
            else:
                answers = self._lagrangian(pairs, states, answers, copies)
            own = add(answers)
            self._rates[kind], self._waited[kind], total = own / work, 0.0, total + own
        return total

    def _priced(
        self, pairs: Pairs, states: Floats, weaker: Answers, prices: Floats
    ) -> tuple[Answers, Floats]:
        """The cuts at these prices where they are better, and the copies of the state. A row of
        NaN leaves its cut as it is."""
        at = np.flatnonzero(np.isfinite(weaker.bound) & ~np.isnan(prices).any(axis=1))
        bound, slopes, copies = weaker.bound.copy(), weaker.slopes.copy(), states.copy()
        least, found = self._solver.relax_state(pairs.outcomes[at], prices[at], self._box)
        heights = least + (prices[at] * states[at]).sum(axis=1)
        copies[at[least > -np.inf]] = found[least > -np.inf]
        better = at[heights > bound[at]]
        bound[better], slopes[better] = heights[heights > bound[at]], prices[better]
        return replace(weaker, bound=bound, slopes=slopes), copies

    def _lagrangian(self, pairs: Pairs, states: Floats, best: Answers, copies: Floats) -> Answers:
        """Polyak's steps towards the MILPs' values, which are halved where they fail."""
        exact = self._solver.solve(pairs.outcomes, states, with_integers=True)
        is_open = np.isfinite(exact.bound) & np.isfinite(best.bound)
        target, lengths = np.where(is_open, exact.bound, 0.0), np.ones(len(states))
        for _ in range(STEPS):
            lacking = np.where(is_open, target - best.bound, 0.0)
            ascent, squares = states - copies, ((states - copies) ** 2).sum(axis=1)
            is_due = (lacking > SETTLED * np.abs(target)) & (squares > 1e-10)
            if not is_due.any():
                break
            steps = np.where(is_due, lengths * lacking / squares.clip(1e-10), np.nan)
            better, found = self._priced(pairs, states, best, best.slopes + steps[:, None] * ascent)
            has_risen = better.bound > best.bound
            best, copies = better, np.where(has_risen[:, None], found, copies)
            lengths[~has_risen] /= 3
        return self._lifted(states, best, exact)

    def _lifted(self, states: Floats, weaker: Answers, exact: Answers) -> Answers:
        """At a corner of a box of integers, all other states are a whole step away. So a cut may
        rise to the exact value there, if it falls by as much with each step."""
        lower, upper, is_integer = self._box
        nearer = np.where(lower == upper, 0.0, 1.0 * (states == upper) - (states == lower))
        is_corner = ((lower == upper) | is_integer & (nearer != 0)).all(axis=1)
        is_lifted = is_corner & np.isfinite(weaker.bound) & np.isfinite(exact.bound)
        lift = np.subtract(exact.bound, weaker.bound, np.zeros(len(states)), where=is_lifted).clip(
            0
        )
        bound, slopes = weaker.bound + lift, weaker.slopes + lift[:, None] * nearer
        # Where a MILP is infeasible, a no-good cut takes out this state alone.
        failed, violation = is_corner & weaker.is_solved & ~exact.is_solved, np.zeros(len(states))
        if not self._solver.trouble[[Status.STOPPED, Status.FAILED]].any():
            bound[failed], violation[failed], slopes[failed] = -np.inf, 1.0, nearer[failed]
        return replace(weaker, bound=bound, slopes=slopes, violation=violation)
