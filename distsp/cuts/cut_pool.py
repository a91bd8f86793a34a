"""The cuts of some nodes, in slots that are reused once a cut has long been idle."""

from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints

FIRST_SLOTS, GROWTH = 4, 1.4
NEGLIGIBLE = 1e-10  # of a cut's height: an improvement that is only rounding


class CutPool:
    """Each owner's cuts say θ[group] ≥ intercept + slopes·state. The groups' θ add up to the
    cost-to-go. A feasibility cut has the group −1, and zero in place of θ. An empty slot's
    intercept is −inf."""

    def __init__(self, owners: int, width: int, groups: int) -> None:
        self.group_count = groups
        self.slopes = np.zeros((owners, 0, width))
        self.intercepts = np.zeros((owners, 0))
        self.groups = np.zeros((owners, 0), np.int64)
        self.used_at = np.zeros((owners, 0))  # the clock when each last was binding
        self.clock, self.patience = 0.0, np.inf
        self.version = 0

    def membership(self, owners: Ints) -> Bools:
        """Owners × slots × groups."""
        is_filled = self.intercepts[owners] > -np.inf
        return (self.groups[owners, :, None] == np.arange(self.group_count)) & is_filled[..., None]

    def are_complete(self, owners: Ints) -> Any:
        """Whether each of an owner's θ has a cut."""
        has_cut: Any = self.membership(owners if len(self.slopes) > 1 else owners[:1]).any(axis=1)
        return has_cut.all(axis=1)

    def heights(self, owners: Ints, states: Floats) -> Floats:
        """Owners × groups: each θ at the owner's state, −inf where it has no cut."""
        rows = owners if len(self.slopes) > 1 else owners[:1]
        values = self.intercepts[rows] + (self.slopes[rows] @ states[:, :, None])[:, :, 0]
        return np.where(self.membership(rows), values[..., None], -np.inf).max(1, initial=-np.inf)

    def improve(self, owners: Ints, states: Floats, values: Floats, slopes: Floats) -> Bools:
        """Add the tangents, owners × groups, that rise above the model at their states.

        Returns which of the owners got one.
        """
        with np.errstate(invalid="ignore"):
            is_new = values - self.heights(owners, states) > NEGLIGIBLE * np.abs(values)
        at, groups = np.nonzero(is_new)
        self.add(owners[at], groups, states[at], values[is_new], slopes[is_new])
        return is_new.sum(axis=1) > 0

    def add(
        self, owners: Ints, groups: Ints, states: Floats, values: Floats, slopes: Floats
    ) -> None:
        """Tangents with these values and slopes at these states."""
        self.put(owners, groups, values - (slopes * states).sum(axis=1), slopes)

    def add_feasibility_cuts(self, owners: Ints, states: Floats, rows: Floats) -> None:
        """Feasibility cuts, from each one's violation and then slopes at its state."""
        self.add(owners, np.full(len(owners), -1), states, rows[:, 0], rows[:, 1:])

    def clear(self) -> None:
        self.intercepts[:], self.slopes[:], self.used_at[:], self.clock = -np.inf, 0.0, 0.0, 0.0

    def put(self, owners: Ints, groups: Ints, intercepts: Floats, slopes: Floats) -> None:
        if not len(owners):
            return
        order = np.argsort(owners, kind="stable")
        owners = owners[order]
        turns = np.arange(len(owners)) - np.searchsorted(owners, owners)
        is_idle = (self.used_at < self.clock - self.patience) & (self.groups >= 0)
        self.intercepts[is_idle], self.slopes[is_idle] = -np.inf, 0.0
        lacking = turns + 1 - (self.intercepts == -np.inf).sum(axis=1)[owners]
        if lacking.max() > 0:
            self._grow(int(lacking.max()))
        distinct, places = np.unique(owners, return_inverse=True)
        empty_first = np.argsort(self.intercepts[distinct] > -np.inf, axis=1, kind="stable")
        at = owners, empty_first[places, turns]
        self.intercepts[at], self.slopes[at] = intercepts[order], slopes[order]
        self.groups[at], self.used_at[at] = groups[order], self.clock
        self.version += 1

    def note_use(self, owners: Ints, is_binding: Bools) -> None:
        at, slots = np.nonzero(is_binding)
        self.used_at[owners[at], slots] = self.clock

    def rows(self) -> Floats:
        """A row a cut: its owner, group, intercept and slopes."""
        at = np.nonzero(self.intercepts > -np.inf)
        return np.column_stack([at[0], self.groups[at], self.intercepts[at], self.slopes[at]])

    def put_rows(self, rows: Floats) -> None:
        self.put(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2], rows[:, 3:])

    def _grow(self, needed: int) -> None:
        slots = self.intercepts.shape[1]
        extra = [(0, 0), (0, max(needed, int(slots * (GROWTH - 1)), FIRST_SLOTS - slots))]
        self.slopes = np.pad(self.slopes, [*extra, (0, 0)])
        self.intercepts = np.pad(self.intercepts, extra, constant_values=-np.inf)
        self.groups, self.used_at = np.pad(self.groups, extra), np.pad(self.used_at, extra)
