"""The splitting methods on two ranks, against PIQP on the extensive form.

Times are of whole commands. With the argument `hydro` or `aircond`, only that half runs.
"""

import sys
from statistics import median

from scaling_studies.runs import Run, print_header, print_row, run_distsp

HYDRO_REPEATS = 5
MILLION, TEN_MILLION = "1000,25,10,4", "10000,25,10,4"


def hydro() -> None:
    cases = {"ef": 1, "dynamic": 2, "dynamic --compliance": 2, "dr": 2}
    run_distsp(1, "example:alm")  # so that no timed run compiles the kernels
    runs: dict[str, list[Run]] = {flags: [] for flags in cases}
    for _ in range(HYDRO_REPEATS):
        for flags, ranks in cases.items():
            runs[flags].append(
                run_distsp(ranks, "example:hydro", "--gap", "1e-3", "--method", *flags.split())
            )
    print_header("`--method`", "Iterations", "Gap", "Seconds", "Against `ef`", "Range")
    for flags, own in runs.items():
        ratios = [
            one.wall_seconds / other.wall_seconds
            for one, other in zip(own, runs["ef"], strict=True)
        ]
        summary, seconds = own[0].summary, median(run.wall_seconds for run in own)
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print_row(
            f"`{flags}`",
            summary["iterations"],
            f"{summary['gap']:.0e}",
            f"{seconds:.1f}",
            f"{median(ratios):.2f}",
            spread,
        )


def aircond() -> None:
    print_header(
        "Branching", "Method", "Gap", "Seconds", "Peak MB a rank", "Iterations", "Seconds each"
    )
    for branching, method, ranks in (
        (MILLION, "ef", 1),
        (MILLION, "dr", 2),
        (MILLION, "dynamic", 2),
        (TEN_MILLION, "dr", 2),
    ):
        run = run_distsp(
            ranks, "example:aircond", "-p", f"branching={branching}", "--method", method
        )
        steps = run.summary["iterations"]
        # With its bounds, and without its policies.
        each = f"{(run.seconds['step'] + run.seconds['bound']) / steps:.3f}" if steps else ""
        figures = (
            f"{run.summary['gap']:.0e}",
            f"{run.wall_seconds:.0f}",
            f"{run.peak_megabytes:.0f}",
        )
        print_row(branching, f"`{method}`", *figures, steps or "", each)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("hydro", "aircond"):
        {"hydro": hydro, "aircond": aircond}[name]()
