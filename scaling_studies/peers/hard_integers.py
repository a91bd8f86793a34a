"""The integer rows of `hard.csv` on 2 ranks, each by its best method, beside the extensive form.

Seconds are those of the whole command. HiGHS and SCIP then get as long, with a core each.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from scaling_studies.instances import hard_instances
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import Contender, first_to_finish
from scaling_studies.runs import print_header, print_row

RANKS, SOLVERS, GRACE = 2, ("highs", "scip"), 30.0
DCAP = "dcap233-500", "dcap332-200", "dcap342-500"
# name: the method, the gap, and the time limit.
ROWS = {
    "dcap233-200": ("bb", 1e-4, 20.0),
    **dict.fromkeys(DCAP, ("bb", 1e-4, 300.0)),
    **dict.fromkeys(("sslp_15_45-15", "SIZES_3"), ("benders", 1e-4, 10.0)),
    "sizes-10": ("bb", 1e-4, 90.0),
    **dict.fromkeys(("CARGO_10", "AIRLIFT_200"), ("benders", 1e-4, 90.0)),
    **dict.fromkeys(("uc-3", "uc-10"), ("benders", 1e-4, 20.0)),
    **dict.fromkeys(("AIRLIFT_1000", "SIZES_100", "smkp_1"), ("benders", 1e-3, 120.0)),
    "CARGO_50": ("benders", 5e-3, 120.0),
    "network-30-20": ("benders", 5e-2, 120.0),
    "semi-2": ("auto", 8e-2, 120.0),
}


def run(name: str, ranks: int, method: str, limit: float, solver: str) -> tuple[str, float]:
    """How a run has ended, and its seconds."""
    known = hard_instances()[name]
    flags = f"--method {method} --solver {solver} --gap {ROWS[name][1]} --time-limit {limit}"
    command = distsp_contender("", ranks, *known.arguments, *flags.split()).command
    lap = first_to_finish([Contender("", command, lambda _: True)], limit + GRACE)
    if '{"status"' not in lap.output:
        return lap.outcome, lap.seconds
    if (summary := summary_of(lap.output))["gap"] is None:
        return "no gap", lap.seconds
    assert known.optimum
    require_bracket(name, summary, *known.optimum)
    gap = f"{100 * summary['gap']:.2g}%" if summary["gap"] < 0.995 else "100% or more"
    return f"{lap.seconds:.1f} s" if summary["status"] == "optimal" else gap, lap.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="some rows; by default all")
    print_header("Instance", "Gap", "Method", "distsp", "HiGHS by then", "SCIP by then")
    for name in parser.parse_args().names or ROWS:
        method, gap, limit = ROWS[name]
        ours, seconds = run(name, RANKS, method, limit, "auto")
        with ThreadPoolExecutor(RANKS) as pool:
            peers = [text for text, _ in pool.map(partial(run, name, 1, "ef", seconds), SOLVERS)]
        print_row(name, f"{100 * gap:g}%", f"`{method}`", ours, *peers)


if __name__ == "__main__":
    main()
