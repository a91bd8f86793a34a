"""The automatic ρ stays fixed for an epoch, within which full steps are accelerated."""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats
from distsp.methods.anderson import Anderson, History
from distsp.methods.hedging.penalty import balanced_penalty
from distsp.subproblems.bundles import Bundles

FIRST_LENGTH, GROWTH = 3, 1.25  # sweeps; epochs must grow, or ρ would never let the steps converge
HISTORY = History(period=1, memory=10)  # a sweep costs far more than any extrapolation
RELAXATION = 1.8  # near 2, the most under which the steps converge


@dataclass(frozen=True)
class Epoch:
    rho: Floats
    first_rho: Floats
    length: float = FIRST_LENGTH
    sweeps: float = 0.0
    squares: Floats | float = 0.0  # summed by column: of x − z, and of z's moves
    anderson: Anderson | None = None

    def after(self, squares: Floats, sweeps: float = 1.0) -> "Epoch":
        """This epoch a step later, or a new one with a new ρ."""
        total = self.squares + squares
        if self.sweeps + sweeps < self.length:
            return replace(self, sweeps=self.sweeps + sweeps, squares=total)
        rho = balanced_penalty(self.rho, self.first_rho, *total)
        return Epoch(rho, self.first_rho, self.length * GROWTH)

    def accelerated(
        self, bundles: Bundles, z: Floats, w: Floats, x: Floats, norm: float
    ) -> tuple[Floats, Floats, "Epoch"]:
        """The next z and w, where x are the proximal points at these.

        The plain step is a fixed-point iteration in z + w/ρ, whose residual x − z has this norm.
        """
        point, scale = z + w / self.rho, np.sqrt(bundles.masses[:, None] * self.rho).ravel()
        anderson = self.anderson or Anderson(point.reshape(1, -1), scale, HISTORY, bundles.comm)
        anderson.point[0] = (point + RELAXATION * (x - z)).ravel()
        anderson.after_step(norm)
        z = bundles.consensus.mean(point := anderson.point.reshape(z.shape))
        return z, self.rho * (point - z), replace(self, anderson=anderson)
