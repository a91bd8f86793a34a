"""The final Lagrangian bound against ρ. An argument names a picture to write."""

import sys

from matplotlib.figure import Figure

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

RANKS, ITERATIONS = 2, 50
RHOS = {"sslp_5_25-50": (0.1, 1, 10, 100, 1000), "dcap233-200": (1, 10, 100, 1000, 10000)}
VARIANTS = ("ph", "fwph --t-max 1", "fwph", "sdm-alm", "sdm-alm --adapt-rho")
LEAST_SHOWN = 1e-3  # per cent


def shortfall(name: str, variant: str, rho: float) -> float:
    """In per cent of the optimum."""
    arguments, optimum, *_ = instance(name)
    flags = f"--method {variant} --rho {rho} --max-iterations {ITERATIONS}".split()
    return 100 * (optimum - run_distsp(RANKS, *arguments, *flags).summary["bound"]) / abs(optimum)


def main(picture: str | None) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (name, rhos) in zip(figure.subplots(1, 2, sharey=True), RHOS.items(), strict=True):
        print_header(name, *(f"ρ = {rho:g}" for rho in rhos))  # noqa: RUF001
        for variant, marker in zip(VARIANTS, "os^vD", strict=True):
            values = [shortfall(name, variant, rho) for rho in rhos]
            print_row(f"`{variant}`", *(f"{round(value, 2) + 0.0:.2f}%" for value in values))
            axes.loglog(rhos, [max(v, LEAST_SHOWN) for v in values], marker=marker, label=variant)
        axes.set(title=name, xlabel=r"$\rho$")
        axes.grid(alpha=0.3)
        print()
    figure.axes[0].set_ylabel("bound below the optimum (%)")
    figure.axes[1].legend(loc="lower center", ncols=2, frameon=False)
    if picture:
        figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
