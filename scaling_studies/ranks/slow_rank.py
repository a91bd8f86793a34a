"""The time to a gap of 0.1% when one of four ranks solves ten times more slowly."""

from statistics import median

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

RANKS, SLOWDOWN, REPEATS = 4, 10, 3
METHODS = ("ph", "aph", "aph --no-balance")


def aircond(branching: str, *flags: str) -> list[str]:
    return ["example:aircond", "-p", f"branching={branching}", *flags]


def main() -> None:
    problems = {
        "AirCond 40,25,10,4, 10 bundles a rank": aircond("40,25,10,4"),
        "AirCond 16,25,10,4, 100 bundles a rank": aircond("16,25,10,4", "--bundle-size", "40"),
        "stormg2-27, about 7 bundles a rank": [
            *instance("stormg2-27").arguments,
            "--bundle-size=1",
        ],
        "AirCond 4,100,10,4, 1 bundle a rank": aircond("4,100,10,4", "--bundle-size", "4000"),
    }
    print_header("Problem", *(f"`{method}`" for method in METHODS))
    for name, arguments in problems.items():
        seconds: dict[str, list[float]] = {method: [] for method in METHODS}
        for method in METHODS * REPEATS:
            flags = f"--method {method} --gap 1e-3".split()
            run = run_distsp(RANKS, *arguments, *flags, slowdown=SLOWDOWN)
            if run.summary["status"] != "optimal":
                raise SystemExit(f"{name}: {method} ended {run.summary['status']}")
            seconds[method].append(run.summary["seconds"])
        plain, *others = map(median, seconds.values())
        print_row(name, f"{plain:.1f} s", *(f"{s:.1f} s, ratio {plain / s:.1f}" for s in others))


if __name__ == "__main__":
    main()
