"""The prices under which bundles stay bounded, learnt from the rays of those that did not.

A ray d of a bundle with cost c demands (c + w)·d ≥ 0 of its prices w. These are the dual
counterpart of feasibility cuts, and like them they are kept for all later bounds.
"""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats
from distsp.parallel.snapshot import Snapshot
from distsp.problem.derived import recession
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions
from distsp.solvers.solver import solve_auxiliary
from distsp.subproblems.bundles import Bundles

MAX_CUTS = 40  # a bundle; the oldest makes way
NEWTON_STEPS, GRADIENT_STEPS = 12, 40
ACCURACY = 1e-13  # of the largest price


class RayCuts:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles = bundles
        # Bundles × cuts (× hedged columns): normals·w ≥ limits. An unused cut is all zeros.
        self._normals = np.zeros((len(bundles.own), 0, len(bundles.hedged)))
        self._limits = np.zeros((len(bundles.own), 0))
        self._found = np.zeros(len(bundles.own), np.int64)

    def learn(self, batches: Sequence[Programs], solutions: Sequence[Solutions]) -> bool:
        """Add the steepest ray of each bundle that has no bound. False if no rank found one."""
        bundles, learnt = self._bundles, False
        for family, batch, found in zip(bundles.families, batches, solutions, strict=True):
            if not len(members := np.flatnonzero(np.isinf(found.bound))):
                continue
            steepest = solve_auxiliary(recession(batch.take(members)), bundles.settings)
            rays, lengths = steepest.x, np.linalg.norm(steepest.x[:, family.hedged], axis=1)
            useful = (steepest.objective < 0) & (lengths > 1e-9)
            rays, members = rays[useful] / lengths[useful, None], members[useful]
            positions = family.positions[members]
            slots = self._found[positions] % MAX_CUTS
            if (missing := slots.max(initial=-1) + 1 - self._limits.shape[1]) > 0:
                self._normals = np.pad(self._normals, [(0, 0), (0, missing), (0, 0)])
                self._limits = np.pad(self._limits, [(0, 0), (0, missing)])
            self._normals[positions, slots, : len(family.hedged)] = rays[:, family.hedged]
            self._limits[positions, slots] = -(family.programs.take(members).cost * rays).sum(
                axis=1
            )
            self._found[positions] += 1
            learnt |= len(members) > 0
        return bundles.comm.any(learnt)

    def repair(self, multipliers: Floats) -> Floats:
        """Nearby prices that meet the cuts and still average to zero, by Han's method for linear
        inequalities: least-squares steps on those that are violated or tight."""
        comm = self._bundles.comm
        tolerance = ACCURACY * float(comm.reduce(np.abs(multipliers).max(initial=0.0), "max"))
        for _ in range(NEWTON_STEPS):
            shortfall = self._limits - np.einsum("bkw,bw->bk", self._normals, multipliers)
            if not comm.any((shortfall > 10 * tolerance).any()):
                break
            active = shortfall > -100 * tolerance
            normals = self._normals * active[:, :, None]
            multipliers = multipliers + self._least_squares(normals, shortfall * active, tolerance)
        return multipliers

    def save(self, snapshot: Snapshot) -> None:
        slots = self._limits.shape[1]
        if most := int(self._bundles.comm.reduce(slots, "max")):
            cuts = np.concatenate([self._normals, self._limits[:, :, None]], axis=2)
            snapshot.keep_rows(ray_cuts=np.pad(cuts, [(0, 0), (0, most - slots), (0, 0)]))

    def restore(self, snapshot: Snapshot) -> bool:
        """False if there are no cuts."""
        if "ray_cuts" not in snapshot:
            return False
        self._normals, self._limits = snapshot["ray_cuts"][..., :-1], snapshot["ray_cuts"][..., -1]
        self._found = np.count_nonzero(self._normals.any(axis=2), axis=1)
        return True

    def _least_squares(self, normals: Floats, residual: Floats, tolerance: float) -> Floats:
        """Conjugate gradients for the shortest zero-mean step with normals·step = residual."""
        bundles = self._bundles

        def square(table: Floats) -> float:
            return float(bundles.comm.reduce(bundles.masses @ (table**2).sum(axis=1)))

        step, direction, last_square = bundles.zeros(), bundles.zeros(), 1.0
        for _ in range(GRADIENT_STEPS):
            gradient = np.einsum("bkw,bk->bw", normals, residual)
            gradient -= bundles.mean(gradient)
            gradient_square = square(gradient)
            if gradient_square <= (tolerance / 10) ** 2:
                break
            direction = gradient + gradient_square / last_square * direction
            image = np.einsum("bkw,bw->bk", normals, direction)
            if not (image_square := square(image)) > 1e-16 * gradient_square:
                break
            step += gradient_square / image_square * direction
            residual = residual - gradient_square / image_square * image
            last_square = gradient_square
        return step
