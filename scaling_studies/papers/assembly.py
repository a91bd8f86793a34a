"""Stochastic decomposition on the assembly problem, against its closed form."""

from statistics import geometric_mean, median

import numpy as np

from distsp import solve
from distsp.examples import assembly
from scaling_studies.runs import print_header, print_row

SEEDS, MODULUS = range(5), 5 / 3


def expected_cost(order: np.ndarray) -> float:
    """A need aD₁ + bD₂ has a trapezoid density, so its expected surplus is piecewise cubic."""
    a, b = assembly.USES.T
    cubes = sum(
        sign * np.maximum(order - at, 0) ** 3 for sign, at in ((1, 0), (-1, a), (-1, b), (1, a + b))
    )
    surplus = cubes / (6 * a * b)
    shortage = surplus + (a + b) / 2 - order
    return float(
        order @ assembly.ORDERING + shortage @ assembly.SHORTAGE + surplus @ assembly.SURPLUS
    )


def best_order() -> np.ndarray:
    """The newsvendor's quantile, which lies where the density is flat."""
    shortage = np.array(assembly.SHORTAGE)
    ratio = (shortage - assembly.ORDERING) / (shortage + assembly.SURPLUS)
    return assembly.USES.min(axis=1) / 2 + ratio * assembly.USES.max(axis=1)


def main() -> None:
    best = expected_cost(best_order())
    print(f"optimum {best:.6f} at {best_order().round(4).tolist()}\n")
    print_header("Cuts", "Iterations", "Observations", "True relative error", "Seconds")
    for limit, seen in ((3, "32"), (24, "about 280"), (None, "up to 20,000")):
        for label, modulus in (("affine", None), ("quadratic", MODULUS)):
            options = {"modulus": modulus, "max_iterations": limit}
            runs = [solve("example:assembly", "sd", seed=seed, **options) for seed in SEEDS]  # type: ignore[arg-type]
            orders = [np.array(list((run.first_stage or {}).values())) for run in runs]
            error = geometric_mean(expected_cost(order) / best - 1 for order in orders)
            steps, seconds = (
                median(getattr(run, n) for run in runs) for n in ("iterations", "seconds")
            )
            print_row(label, steps, seen, f"{error:.1e}", f"{seconds:.2f}")


if __name__ == "__main__":
    main()
