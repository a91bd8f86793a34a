"""The cost of a PH iteration on AirCond: against the solver's own time, mpi-sppy, and one rank."""

import subprocess
import sys
from statistics import median

from scaling_studies.runs import Run, run_distsp

SMALL_TREE, LARGE_TREE = "10,5,5,4", "100,25,10,4"
REPEATS = 5


def aircond(ranks: int, branching: str, iterations: int, *options: str) -> Run:
    fixed_length = ("--gap", "0", "--abs-gap", "0", "--max-iterations", str(iterations))
    problem = ("example:aircond", "-p", f"branching={branching}")
    return run_distsp(ranks, *problem, "--method", "ph", *fixed_length, *options)


def show(label: str, values: list[float], digits: str) -> None:
    low, middle, high = (format(f(values), digits) for f in (min, median, max))
    print(f"  {label:<44}{middle:>8}   ({low} to {high})", flush=True)


def main() -> None:
    print(f"Medians and ranges of {REPEATS} alternating runs")
    print(f"AirCond {SMALL_TREE}, one scenario a bundle, one rank")
    ours, theirs = [], []
    peer = [sys.executable, "-m", "scaling_studies.peers.mpisppy_aircond", SMALL_TREE]
    for _ in range(REPEATS):
        ours.append(aircond(1, SMALL_TREE, 100, "--bundle-size", "1"))
        theirs.append(float(subprocess.check_output(peer, text=True).split()[-1]))
    pairs = list(zip(ours, theirs, strict=True))
    show("share of the time in the solver library", [run.solver_share for run in ours], ".1%")
    show(
        "seconds an iteration, certificates included", [r.seconds_an_iteration for r in ours], ".3f"
    )
    show("mpi-sppy's, with no bounds", theirs, ".2f")
    show("ratio", [seconds / run.seconds_an_iteration for run, seconds in pairs], ".1f")

    print(f"AirCond {LARGE_TREE}, automatic bundles")
    times = [
        [aircond(ranks, LARGE_TREE, 10).seconds_an_iteration for ranks in (1, 2)]
        for _ in range(REPEATS)
    ]
    show("seconds an iteration on one rank", [one for one, _ in times], ".3f")
    show("on two ranks", [two for _, two in times], ".3f")
    show("speed-up", [one / two for one, two in times], ".2f")


if __name__ == "__main__":
    main()
