"""The gap and the violations of `dynamic` on hydro, with and without the paper's extra control.

The argument is the picture's path.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from scaling_studies.runs import run_distsp

CASES = {
    "default": "",
    "with the extra control": "--compliance",
    "plain": "--rho 1 --preconditioner 1",
    "plain, with the extra control": "--rho 1 --preconditioner 1 --compliance",
}
STEPS = 300


def main(picture: str) -> None:
    figure = Figure((11, 3.4), layout="constrained")
    panels, limits = figure.subplots(1, 3), f"--method dynamic --gap 1e-7 --max-iterations {STEPS}"
    optimum = run_distsp(1, "example:hydro", "--method", "ef").summary["objective"]
    for label, flags in CASES.items():
        run = run_distsp(2, "example:hydro", *limits.split(), *flags.split())
        history = {name: np.array(values) for name, values in run.history.items()}
        curves = (
            1 - history["bound"] / optimum,
            history["primal_residual"],
            history["dual_residual"],
        )
        for axes, curve in zip(panels, curves, strict=True):
            axes.semilogy(np.where(np.isfinite(curve), curve, np.nan), label=label)
        norms = f"{curves[1][-1]:.1e} and {curves[2][-1]:.1e}"
        print(f"{label}: gap {run.summary['gap']:.1e}, violations {norms}")
    titles = "bound's distance from the optimum", "state violation", "control violation"
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xlabel="iteration", title=title)
    panels[0].legend(fontsize=8)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
