"""SQDP against SDDP on the rows of Table 6 in Guigues's paper.

Each takes 40 steps. Times are to the lower of the two final bounds, less a tolerance, and leave out
the start of Python. At a large λ nearly all of the objective is the constant λn/2, so tolerances
are shares of the rest.
"""

from scaling_studies.runs import Run, print_header, print_row, run_distsp

# Stages, size, outcomes and λ, and the paper's ratio of SDDP's time to SQDP's.
ROWS = [
    (5, 50, 2, 0.1, 315 / 273),
    (7, 50, 2, 0.1, 527 / 463),
    (3, 50, 2, 1.0, 155 / 136),
    (10, 50, 10, 1e3, 1191 / 704),
    (4, 100, 5, 1e4, 418 / 84),
    (4, 100, 5, 1e6, 162 / 71),
    (3, 200, 5, 1e5, 791 / 141),
    (3, 500, 5, 1e6, 1560 / 543),
    (3, 600, 5, 1e6, 4116 / 984),
]
TOLERANCE, TIGHT_TOLERANCE, STEPS = 1e-6, 1e-8, 40


def time_to(bound: float, run: Run) -> tuple[float, int]:
    """Seconds from the method's start, and steps."""
    history = run.history
    step = next(step for step, own in enumerate(history["bound"]) if own >= bound)
    return history["seconds"][step] - history["seconds"][0] + run.seconds["start"], step + 1


def main() -> None:
    ratios = "Ratio", "At 1e-8", "Paper's ratio"
    print_header("T, n, M, λ", "`sqdp`'s bound", "`sqdp`", "`sddp`", *ratios)
    for *shape, ratio in ROWS:
        names = "stages", "size", "outcomes", "convexity"
        problem = "example:simplex-qp", *(f"-p{n}={v}" for n, v in zip(names, shape, strict=True))
        limits = f"--gap 0 --abs-gap 0 --max-iterations {STEPS - 1} --paths 20".split()
        runs = [run_distsp(2, *problem, *limits, "--method", method) for method in ("sqdp", "sddp")]
        common = min(run.summary["bound"] for run in runs)
        varying = common - shape[1] * shape[3] / 2
        loose, tight = (
            [time_to(common - tolerance * varying, run) for run in runs]
            for tolerance in (TOLERANCE, TIGHT_TOLERANCE)
        )
        print_row(
            ", ".join(f"{value:g}" for value in shape),
            f"{runs[0].summary['bound']:.11g}",
            *(f"{seconds:.2f} s, {steps}" for seconds, steps in loose),
            *(f"{theirs[0] / ours[0]:.1f}" for ours, theirs in (loose, tight)),
            f"{ratio:.1f}",
        )


if __name__ == "__main__":
    main()
