"""The default's bound and gap on two ranks, beside the bounds of HiGHS and SCIP alone."""

import argparse
import math

from scaling_studies.families.__main__ import families
from scaling_studies.families.alone import SOLVERS, verdicts
from scaling_studies.runs import print_header, print_row, run_distsp


def main() -> None:
    known = families()
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.families.bounds", description=__doc__
    )
    parser.add_argument("names", nargs="*", help=f"of: {', '.join(known)}")
    parser.add_argument("--seconds", type=float, default=30.0, help="reading the model counts")
    given = parser.parse_args()
    if unknown := set(given.names) - known.keys():
        parser.error(f"there is no family {min(unknown)}")
    print("Each bound is given as its distance from the best known policy.\n")
    print_header("Family", "distsp", *SOLVERS, "distsp's gap", "Bound by")
    for name in given.names or known:
        arguments, best = known[name]
        summary = run_distsp(2, *arguments, f"--time-limit={given.seconds}").summary
        sign = -1 if summary["sense"] == "max" else 1
        bounds = [-math.inf if summary["bound"] is None else sign * summary["bound"]]
        bounds += [it.bound for it in verdicts(arguments, given.seconds, SOLVERS)]
        distances = [(sign * best - bound) / abs(best) for bound in bounds]
        cells = (f"{it:.2%}" if it < math.inf else "none" for it in distances)
        gap = "none" if summary["gap"] is None else f"{summary['gap']:.2%}"
        print_row(name, *cells, gap, summary["phases"]["bound"])


if __name__ == "__main__":
    main()
