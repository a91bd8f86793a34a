"""The cuts of the root's children, kept apart.

Their best combination at a new state is a better cut than any sum that the root has seen, and
costs no solve. After Wolf, Fábián, Koberstein and Suhl, Applying oracles of on-demand accuracy in
two-stage stochastic programming.
"""

import numpy as np

from distsp.arrays import Floats, Ints, sums_by
from distsp.cuts.answers import Answers
from distsp.cuts.lent_cuts import LentCuts
from distsp.parallel.communicator import Communicator

SWEEPS = 32
ENTRIES_A_SWEEP = 2**17  # on a rank; beyond that, neighbouring children share a cut


class ChildCuts:
    def __init__(
        self,
        groups: Ints,
        count: int,
        weights: Floats,
        width: int,
        comm: Communicator,
        lent: LentCuts | None,
    ) -> None:
        """`groups` gives each of this rank's children one of `count` groups."""
        self._count, self._weights, self._comm, self._lent = count, weights, comm, lent
        size = 1 + len(groups) * width // ENTRIES_A_SWEEP
        is_first = (np.arange(len(groups)) % size == 0) | (np.diff(groups, prepend=-1) > 0)
        self._bins, self._groups = np.cumsum(is_first) - 1, groups[is_first]
        self._bin_starts = np.append(np.flatnonzero(is_first), len(groups))
        self._cuts = np.zeros((SWEEPS, len(self._groups), 1 + width))  # intercept, then slopes
        self._used_at = np.full((SWEEPS, len(self._groups)), -1)
        self._filled = self._clock = 0

    def add(self, state: Floats, answers: Answers) -> None:
        cuts = answers.sums(self._weights, self._bins, len(self._groups))
        cuts[:, 0] -= cuts[:, 1:] @ state
        at = self._used_at.argmin(axis=0), np.arange(len(cuts))
        self._cuts[at], self._used_at[at] = cuts, self._clock
        self._filled = min(self._filled + 1, SWEEPS)
        if self._lent and answers.duals.size:  # a MILP's cut has none, and holds for it alone
            self._lent.add(state, answers)

    def at(self, state: Floats) -> Floats:
        """Each group's value and then slopes. All ranks call this together."""
        cuts, self._clock = self._cuts[: self._filled], self._clock + 1
        values = (cuts.reshape(-1, cuts.shape[2]) @ np.append(1.0, state)).reshape(cuts.shape[:2])
        at = values.argmax(axis=0), np.arange(values.shape[1])
        best, self._used_at[at] = cuts[at], self._clock
        best[:, 0] = values[at]
        if self._lent:
            lent = self._lent.sums(state, self._weights, self._bin_starts)
            is_higher = lent[:, 0] > best[:, 0]
            best[is_higher] = lent[is_higher]
        return self._comm.reduce(sums_by(best, self._groups, self._count))

    @property
    def is_empty(self) -> bool:
        return not self._filled
