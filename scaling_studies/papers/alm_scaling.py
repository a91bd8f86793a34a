"""The error of `dr` against its iterations on the six ALM trees, as in Pennanen and Kallio's
figure.

The error is their e = ‖z − x‖∞, between a proximal step and the projection before it. Plain runs
take the paper's steps, with the best ρ of a grid. The argument is the path of a picture of the
largest tree.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.examples.alm import alm
from distsp.methods.method import Progress
from distsp.methods.splitting.dr import DouglasRachford
from distsp.methods.splitting.splitting import Splitting, SplittingSettings
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import SolverSettings
from distsp.timing import Timers
from scaling_studies.runs import print_header, print_row

PAPER = {
    (2, 2, 2, 2, 2): 117,
    (4, 4, 2, 2, 2): 140,
    (8, 4, 2, 2, 2): 154,
    (16, 4, 2, 2, 2): 378,
    (16, 4, 4, 2, 2): 521,
    (16, 8, 4, 2, 2): 441,
}
RHOS, MOST_STEPS, TARGET = (3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 1.0), 1000, 0.01
LEAST_ERROR, WIDEST_GAP = TARGET / 100, 1e-3
SCALINGS = 5.7, 1.0  # the paper's c, and none


class Watched(DouglasRachford):
    """Notes each proximal step's distance from the projection before it."""

    def start(self) -> None:
        super().start()
        self.errors, self._projection = list[float](), self.point[0].copy()

    def advance(self, relaxation: float) -> tuple[float, Progress]:
        """The step stores neither z nor x, so x is recovered from the move of the point."""
        self.prox()
        before, result = self.point[0].copy(), super().advance(relaxation)
        self.errors.append(float(np.abs(self.z - self._projection).max()))
        self._projection = self.z + (self.point[0] - before) / relaxation
        return result


def errors(branching: tuple[int, ...], rho: float | None, c: float) -> list[float]:
    problem, comm = alm(branching), Communicator(Timers())
    context = Context(problem, comm, SolverSettings(), Certificate(problem, comm))
    method = Splitting(Watched, SplittingSettings(rho, c), context)
    state, watched = method.start()[0], method.iterate
    assert isinstance(watched, Watched)
    while state.steps < MOST_STEPS and not (state.steps and watched.errors[-1] < LEAST_ERROR):
        state, _ = method.step(state)
    method.certify(state)
    # A large ρ keeps e small by barely moving, far from the solution.
    return watched.errors if context.certificate.gap <= WIDEST_GAP else [np.inf]


def steps(curve: list[float]) -> float:
    """From which e stays within the target. Short early steps can dip below it by chance."""
    last_above = max((k for k, error in enumerate(curve, 1) if error > TARGET), default=0)
    return last_above + 1 if last_above < len(curve) else np.inf


def main(picture: str) -> None:
    labels = "Default", "Default, unscaled", "Plain, scaled", "Plain, unscaled"
    print_header("Branching", "Paper", *labels)
    for branching, count in PAPER.items():
        curves = [errors(branching, None, c) for c in SCALINGS]
        curves += [min((errors(branching, rho, c) for rho in RHOS), key=steps) for c in SCALINGS]
        counts = map(steps, curves)
        cells = (f"over {MOST_STEPS:,}" if np.isinf(found) else found for found in counts)
        print_row(",".join(map(str, branching)), count, *cells)
    axes = (figure := Figure((8, 4), layout="constrained")).subplots()
    for curve, label in zip(curves, labels, strict=True):
        axes.semilogy(curve, lw=1, label=label)
    axes.axhline(TARGET, color="grey", lw=0.5)
    axes.set(xlabel="iteration", ylabel="e", xlim=(0, 400), ylim=(LEAST_ERROR, None))
    axes.legend()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
