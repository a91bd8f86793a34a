"""The hull methods on SIPLIB instances, beside the best bounds in Oliveira's talk.

Arguments, if any, name the instances to run.
"""

import sys

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

RANKS = 2
# SSLP has no duality gap, so its gap must be small enough to reach the talk's last digit.
GAPS = {"dcap": 1e-4, "sslp": 2e-5}
TALKS_BOUNDS = {
    "dcap233-200": None,
    "dcap233-500": 1736.02,
    "dcap342-500": 1901.90,
    "sslp_5_25-50": None,
    "sslp_10_50-50": None,
    "sslp_10_50-500": -349.14,
    "sslp_10_50-2000": -347.75,
}


def main(names: list[str]) -> None:
    columns = "Bound", "Objective", "Gap", "Steps", "Whole MILPs a scenario", "Seconds"
    print_header("Instance", "Optimum", "Talk", "Method", *columns)
    for name in names:
        arguments, optimum, *_ = instance(name)
        for method in ("sdm-alm", "fwph"):
            flags = f"--method={method}", "--max-iterations=59", f"--gap={GAPS[name[:4]]}"
            run = run_distsp(RANKS, *arguments, *flags)
            summary, talk = run.summary, TALKS_BOUNDS[name]
            if summary["bound"] > optimum + 1e-7 * abs(optimum):
                raise SystemExit(f"{name}: {method}'s bound {summary['bound']} is too high")
            if summary["phases"]["bound"] != method:
                raise SystemExit(f"{name}: the bound is not {method}'s own")
            print_row(
                name,
                f"{optimum:.2f}",
                f"{talk:.2f}" if talk else "",
                f"`{method}`",
                f"{summary['bound']:.2f}",
                f"{summary['objective']:.2f}",
                f"{summary['gap']:.3%}",
                summary["iterations"],
                f"{run.counts['full_milps'] / summary['scenarios']:.0f}",
                f"{run.wall_seconds:.0f}",
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(TALKS_BOUNDS))
