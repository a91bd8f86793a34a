"""The multipliers under which bundles stay bounded, learnt from the rays of those that did not.

A ray d of a bundle with cost c demands (c + w)·d ≥ 0 of its multipliers w. That is a feasibility
cut for the dual problem, and it is kept for all later bounds.
"""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.cut_pool import CutPool
from distsp.parallel.snapshot import Snapshot
from distsp.programs.batch import Programs
from distsp.programs.derived import recession
from distsp.solvers.interface import Solutions
from distsp.solvers.solver import solve_auxiliary
from distsp.subproblems.bundles import Bundles

MAX_CUTS = 40  # for a bundle, since each takes as much memory as its multipliers
NEWTON_STEPS, GRADIENT_STEPS = 12, 40  # each takes collectives, and a failure only costs a bound
ACCURACY = 1e-13  # of the largest multiplier


class RayCuts:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles = bundles
        self._pool = CutPool(len(bundles.own), len(bundles.hedged), 0, MAX_CUTS)

    def learn(self, batches: Sequence[Programs], solutions: Sequence[Solutions]) -> bool:
        """Add the steepest ray of each bundle that has no bound. False if no rank found one."""
        bundles, version = self._bundles, self._pool.version
        self._pool.tick()
        for family, batch, found in zip(bundles.families, batches, solutions, strict=True):
            if not len(members := np.flatnonzero(np.isinf(found.bound))):
                continue
            steepest = solve_auxiliary(recession(batch.take(members)), bundles.settings)
            rays, lengths = steepest.x, np.linalg.norm(steepest.x[:, family.hedged], axis=1)
            useful = (steepest.objective < 0) & (lengths > 1e-9)
            rays, members = rays[useful] / lengths[useful, None], members[useful]
            cuts = np.zeros((len(members), 1 + len(bundles.hedged)))
            cuts[:, 0] = (family.programs.take(members).cost * rays).sum(axis=1)
            cuts[:, 1 : 1 + len(family.hedged)] = rays[:, family.hedged]
            self._pool.add_feasibility_cuts(family.positions[members], -cuts)
        return bundles.comm.any(self._pool.version > version)

    def repair(self, w: Floats) -> Floats:
        """Nearby multipliers that meet the cuts and still average to zero, by Han's method for
        linear inequalities: least-squares steps on those that are violated or tight."""
        comm, tolerance = self._bundles.comm, ACCURACY * self._bundles.comm.largest(w)
        for _ in range(NEWTON_STEPS):
            shortfall = self._pool.values(w)
            if not comm.any((shortfall > 10 * tolerance).any()):
                break
            active = shortfall > -100 * tolerance
            normals = -self._pool.slopes * active[:, :, None]
            w = w + self._least_squares(normals, np.where(active, shortfall, 0.0), tolerance)
        return w

    def save(self, snapshot: Snapshot) -> None:
        """A file holds each cut as a normal and a limit, with zeros in the empty slots."""
        pool, slots = self._pool, self._pool.intercepts.shape[1]
        if most := int(self._bundles.comm.reduce(slots, "max")):
            cuts = np.dstack([-pool.slopes, np.nan_to_num(pool.intercepts, neginf=0.0)])
            snapshot.keep_rows(ray_cuts=np.pad(cuts, [(0, 0), (0, most - slots), (0, 0)]))

    def restore(self, snapshot: Snapshot) -> bool:
        """Take up the saved cuts, and tell whether there are any."""
        if has_cuts := "ray_cuts" in snapshot:
            at = np.nonzero(snapshot["ray_cuts"].any(axis=2))
            cuts = snapshot["ray_cuts"][at]
            self._pool.add_feasibility_cuts(at[0], np.hstack([cuts[:, -1:], -cuts[:, :-1]]))
        return has_cuts

    def _least_squares(self, normals: Floats, residual: Floats, tolerance: float) -> Floats:
        """The shortest zero-mean step with normals·step = residual, by conjugate gradients."""
        consensus, last_square = self._bundles.consensus, 1.0
        step, direction = self._bundles.zeros(), self._bundles.zeros()
        for _ in range(GRADIENT_STEPS):
            gradient = np.einsum("bkw,bk->bw", normals, residual)
            gradient -= consensus.mean(gradient)
            gradient_square = consensus.expected((gradient**2).sum(axis=1))
            if gradient_square <= (tolerance / 10) ** 2:
                break
            direction = gradient + gradient_square / last_square * direction
            image = np.einsum("bkw,bw->bk", normals, direction)
            image_square = consensus.expected((image**2).sum(axis=1))
            if not image_square > 1e-16 * gradient_square:
                break
            step += gradient_square / image_square * direction
            residual = residual - gradient_square / image_square * image
            last_square = gradient_square
        return step
