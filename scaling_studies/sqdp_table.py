"""SQDP against SDDP on the rows of Table 6 in Guigues's paper.

Each runs to a gap of 1e-7, or for a fixed number of steps. Times are to the lower of the two final
bounds, less 1e-7 of it, and leave out the start of Python.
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
GAP, STEPS, SECONDS = 1e-7, 40, 60


def seconds_to(bound: float, run: Run) -> float:
    """In the method's own start, steps and checks."""
    history, busy = run.history, sum(run.seconds[phase] for phase in ("start", "step", "incumbent"))
    reached = next(
        at for at, own in zip(history["seconds"], history["bound"], strict=True) if own >= bound
    )
    return reached - (history["seconds"][-1] - busy)


def main() -> None:
    bounds, times = ("`sqdp`'s bound", "`sddp`'s bound"), ("`sqdp`", "`sddp`")
    print_header("T, n, M, λ", *bounds, *times, "Ratio", "Paper's ratio")
    for *shape, ratio in ROWS:
        names = "stages", "size", "outcomes", "convexity"
        problem = "example:simplex-qp", *(f"-p{n}={v}" for n, v in zip(names, shape, strict=True))
        limits = f"--gap {GAP} --max-iterations {STEPS} --time-limit {SECONDS} --paths 20".split()
        runs = [run_distsp(2, *problem, *limits, "--method", method) for method in ("sqdp", "sddp")]
        common = min(run.summary["bound"] for run in runs) * (1 - GAP)
        ours, theirs = (seconds_to(common, run) for run in runs)
        print_row(
            ", ".join(f"{value:g}" for value in shape),
            *(f"{run.summary['bound']:.9g}" for run in runs),
            *(f"{seconds:.2f} s" for seconds in (ours, theirs)),
            f"{theirs / ours:.1f}",
            f"{ratio:.1f}",
        )


if __name__ == "__main__":
    main()
