"""The gap of PH and APH against time, at 1, 5 and 10 bundles a rank as in Eckstein's talk.

APH solves one bundle a rank in each iteration. Give --ranks 1000, 200 or 100 and the matching
--bundles-a-rank for one of the talk's own runs of a million scenarios.
"""

import argparse

from matplotlib.figure import Figure

from scaling_studies.runs import Run, print_header, print_row, run_distsp

GAPS = (1e-3, 1e-5)


def seconds_to(run: Run, gap: float) -> str:
    pairs = zip(run.history["seconds"], run.history["gap"], strict=True)
    return next((f"{seconds:.1f}" for seconds, reached in pairs if reached <= gap), "never")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--bundles-a-rank", type=int, nargs="+", default=[1, 5, 10])
    given = parser.parse_args()
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(given.bundles_a_rank), sharey=True, squeeze=False)[0]
    print_header("Bundles a rank", "Method", *(f"Seconds to {gap:.0e}" for gap in GAPS))
    for axes, bundles in zip(panels, given.bundles_a_rank, strict=True):
        problem = "example:aircond", f"-pbranching={bundles * given.ranks},25,10,4"
        for method in ("ph", "aph"):
            flags = f"--method {method} --bundle-size 1000 --dispatch {1 / bundles} --gap 1e-6"
            run = run_distsp(given.ranks, *problem, *flags.split())
            print_row(bundles, f"`{method}`", *(seconds_to(run, gap) for gap in GAPS))
            gaps = [max(gap, 1e-8) for gap in run.history["gap"]]
            axes.step(run.history["seconds"], gaps, where="post", label=method)
        title = f"{bundles} bundle{'s' * (bundles > 1)} a rank"
        axes.set(title=title, xlabel="seconds", yscale="log")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("certified gap")
    panels[0].legend(frameon=False)
    if given.picture:
        figure.savefig(given.picture, dpi=110)


if __name__ == "__main__":
    main()
