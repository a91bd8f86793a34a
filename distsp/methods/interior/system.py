"""Some scenarios' share of the Newton system: all of it but the part in the first stage."""

import numpy as np

from distsp import interrupts
from distsp.arrays import Floats, Ints
from distsp.kernels.interior import newton as kernels
from distsp.kernels.interior.tables import Factor, Residuals, Vectors
from distsp.methods.interior.form import Form
from distsp.timing import Timers

CACHED_ENTRIES = 2**16  # of the borders that are factorised and then squared, while in the cache


class System:
    def __init__(self, form: Form, width: int) -> None:
        self.form, self.point = form, form.first_point()
        v, y, s, _ = self.point
        by_row, by_column = form.factor_patterns
        values, border = np.zeros((len(v), len(by_row.indices))), np.zeros((*y.shape, width))
        self._factor = Factor._make(
            [by_row, by_column, values, *map(np.zeros_like, (y, s, v)), border]
        )
        self._border = border.reshape(y.size, width)
        self.residuals, self._pulls = Residuals(*map(np.zeros_like, (v, y, s))), np.zeros_like(s)
        self.step, self._trial = (Vectors(*map(np.zeros_like, self.point)) for _ in range(2))

    @property
    def width(self) -> int:
        """The length of a scenario's point, with its tables side by side."""
        return sum(table.shape[1] for table in self.point)

    def put(self, places: Ints, rows: Floats) -> None:
        """Set some scenarios' points, from their tables side by side."""
        ends = np.cumsum([table.shape[1] for table in self.point])
        for table, part in zip(self.point, np.split(rows, ends[:-1], axis=1), strict=True):
            table[places] = part

    def reset(self) -> None:
        for table, first in zip(self.point, self.form.first_point(), strict=True):
            table[:] = first

    def sizes(self) -> list[float]:
        """Σ s, Σ z, and the worth of the residuals that were last measured, with none offset."""
        v, y, s, z = self.point
        pairs = zip((v, y, z), self.residuals, strict=True)
        return [s.sum(where=z > 0), z.sum(), sum(np.abs(a * b).sum() for a, b in pairs)]

    def raise_products(self, target: float, scale: float) -> None:
        """Make each s·z the target, or its own residual's worth, and keep each scale·s − z."""
        _, _, s, z = self.point
        products, excess = np.maximum(target, np.abs(z * self.residuals.bounds)), scale * s - z
        larger = (np.sqrt(excess**2 + 4 * scale * products) + np.abs(excess)) / 2
        is_kept = z > 0
        np.copyto(s, np.where(excess > 0, larger / scale, products / larger), where=is_kept)
        np.copyto(z, products / s, where=is_kept)

    def measure(self, x: Floats, taken: Floats) -> tuple[float, float, float, float]:
        found: tuple[float, float, float, float]
        found = kernels.measure(self.form.blocks, x, self.point, self.residuals, taken)
        return found

    def factorise(self, shifts: tuple[float, float], schur: Floats, timers: Timers) -> None:
        """Add to the Schur complement, as far as there is time."""
        count, rows, width = self._factor.border.shape
        size = 1 + CACHED_ENTRIES // (1 + rows * width)
        scratch = (np.zeros(rows, np.uint32), np.zeros(rows))
        for first in range(0, count, size):
            if interrupts.is_time_up(timers.deadline):
                return
            some = first, min(first + size, count)
            kernels.factorise(
                self.form.blocks, self.point, self._factor, *some, *shifts, *scratch, schur
            )
            border = self._border[some[0] * rows : some[1] * rows]
            schur += border.T @ border

    def aim_at_zero(self) -> None:
        kernels.aim_at_zero(self.point, self._factor.weights, self.residuals.bounds, self._pulls)

    def aim_at_target(self, target: float) -> None:
        kernels.aim_at_target(self.point, self.step, target, self._pulls)

    def aim_at_range(self, lengths: Floats, least: float, most: float) -> None:
        primal, dual = lengths
        kernels.aim_at_range(self.point, self.step, primal, dual, least, most, self._pulls)

    def reduce(self, right: Floats) -> None:
        """Begin a trial step, and add to the right-hand side for Δx."""
        kernels.reduce(
            self.form.blocks, self._factor, self.residuals, self._pulls, self._trial, right
        )
        right += self._trial.y.reshape(-1) @ self._border

    def complete(self, dx: Floats) -> tuple[float, float]:
        """Finish the trial step. Returns the fastest falls of the slacks and of their duals."""
        self._trial.y.reshape(-1)[:] -= self._border @ dx
        system = self.form.blocks, self._factor, self.residuals, self._pulls
        falls: tuple[float, float] = kernels.complete(*system, dx, self.point, self._trial)
        return falls

    def accept(self) -> None:
        self.step, self._trial = self._trial, self.step

    def products_after(self, primal: float, dual: float) -> float:
        """Σ s·z after a step of these lengths."""
        at, by = self.point, self.step
        terms = (
            (1.0, at.s, at.z),
            (primal, by.s, at.z),
            (dual, at.s, by.z),
            (primal * dual, by.s, by.z),
        )
        return sum(factor * float(np.vdot(s, z)) for factor, s, z in terms)

    def move(self, primal: float, dual: float) -> None:
        for table, change, length in zip(self.point, self.step, (primal, dual) * 2, strict=True):
            kernels.add_to(table, change, length)
