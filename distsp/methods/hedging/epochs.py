"""The automatic ρ stays fixed for an epoch, within which full steps are extrapolated."""

from dataclasses import dataclass, field, replace

import numpy as np

from distsp.arrays import Floats
from distsp.methods.hedging.anderson import Trail, accelerate
from distsp.methods.hedging.penalty import balanced_penalty
from distsp.subproblems.bundles import Bundles

FIRST_LENGTH, GROWTH = 3, 1.25  # in sweeps over all bundles


@dataclass(frozen=True)
class Epoch:
    rho: Floats
    first_rho: Floats
    length: float = FIRST_LENGTH
    sweeps: float = 0.0
    squares: Floats | float = 0.0  # summed by column: of x − z, and of z's moves
    trail: Trail = field(default_factory=Trail)

    def after(self, squares: Floats, sweeps: float = 1.0) -> "Epoch":
        """This epoch a step later, or a new one with a new ρ."""
        total = self.squares + squares
        if self.sweeps + sweeps < self.length:
            return replace(self, sweeps=self.sweeps + sweeps, squares=total)
        rho = balanced_penalty(self.rho, self.first_rho, *total)
        return Epoch(rho, self.first_rho, self.length * GROWTH)

    def extrapolated(
        self, bundles: Bundles, z: Floats, w: Floats, x: Floats, norm: float
    ) -> tuple[Floats, Floats, "Epoch"]:
        """The next z and w, where x are the proximal points at these.

        The plain step is a fixed-point iteration in z + w/ρ, whose residual x − z has this norm.
        """
        scale = np.sqrt(bundles.masses[:, None] * self.rho)
        point, trail = accelerate(self.trail, z + w / self.rho, x - z, norm, scale, bundles.comm)
        z = bundles.mean(point)
        return z, self.rho * (point - z), replace(self, trail=trail)
