"""Each family's efficiency on two ranks, over alternating runs on one rank and on two.

Times are from the end of reading to the end of the solve. The control is two separate runs on one
rank at once, which shows what the machine itself loses with both cores busy. Arguments are methods,
by default all.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from statistics import mean, median

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

REPEATS = 3
PHASES = "setup", "start", "step", "bound", "incumbent"
AIRCOND = "example:aircond -pbranching=100,25,10,4 --bundle-size 1000"
CASES = [
    ("ph", "AirCond, 100,000", AIRCOND),
    ("aph", "AirCond, 100,000", AIRCOND),
    ("sdm-alm", "dcap233-500", "--t-max 5 --gap 0 --max-iterations 5"),
    ("benders", "sslp_10_50-2000", ""),
    ("dr", "AirCond, 4,000,000", "example:aircond -pbranching=4000,25,10,4"),
]


def seconds(ranks: int, words: list[str], copies: int = 1) -> float:
    with ThreadPoolExecutor(copies) as pool:
        runs = pool.map(lambda _: run_distsp(ranks, *words), range(copies))
        return mean(sum(run.seconds[phase] for phase in PHASES) for run in runs)


def efficiency(baselines: tuple[float, ...], on_two: tuple[float, ...]) -> str:
    shares = sorted(one / two / 2 for one, two in zip(baselines, on_two, strict=True))
    return f"{median(shares):.0%} ({shares[0]:.0%} to {shares[-1]:.0%})"


def main(methods: list[str]) -> None:
    runs = "1 rank", "2 ranks", "Control"
    print_header("Method", "Problem", *runs, "Efficiency", "Against the control")
    for method, name, flags in CASES:
        if methods and method not in methods:
            continue
        files = [] if flags.startswith("example:") else instance(name).arguments
        words = [*files, *flags.split(), "--method", method]
        rounds = [
            (seconds(1, words), seconds(2, words), seconds(1, words, copies=2))
            for _ in range(REPEATS)
        ]
        one, two, control = zip(*rounds, strict=True)
        times = (f"{median(own):.1f} s" for own in (one, two, control))
        print_row(f"`{method}`", name, *times, efficiency(one, two), efficiency(control, two))


if __name__ == "__main__":
    main(sys.argv[1:])
