"""`--method auto` against each method and solver, on two ranks, with no flag but the gap.

Times are of whole commands. `auto` is *within the target* if it takes at most twice the best time,
or 2 s more, or else if none finishes and its gap is within 1.5 times the best. So a rival is
stopped once it could no longer put `auto` outside.
"""

import argparse
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scaling_studies.instances import hard_instances, instances, target_gap
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import Contender, first_to_finish
from scaling_studies.runs import print_header, print_row

LIMIT, GRACE, RANKS, SHORTEST = 120.0, 20.0, 2, 0.5  # no command ends in less than the last
CONTINUOUS = "benders", "ipm", "sddp", "dr", "ph"
INTEGER = "benders", "bb"
GAPS = {  # of the rows of `hard.csv` that ask for another than 1e-4
    **dict.fromkeys(("AIRLIFT_1000", "SIZES_100", "smkp_1"), 1e-3),
    "CARGO_50": 5e-3,
    "network-30-20": 5e-2,
    "semi-2": 8e-2,
}
DESIGNS = str(Path(__file__).parents[2] / "tests" / "support" / "design_model.py")
GENERATED = {  # name: whether it has integers, and its arguments
    "made-cap": (True, "example:cap -pscenarios=30 -pseed=3"),
    "made-dcap": (True, "example:dcap -pscenarios=30 -pseed=3"),
    "made-sslp": (True, "example:sslp -pservers=12 -pclients=30 -pscenarios=10 -pseed=3"),
    "made-network": (True, f"{DESIGNS} -pseed=7 -psizes=[16,80,10]"),
    "made-machines": (True, f"{DESIGNS} -pkind=expansion -pseed=7 -psizes=[9,4,6,12]"),
    "made-farmer": (False, "example:farmer -pscenarios=30000"),
    "made-alm": (False, "example:alm -pbranching=12,10,10,8 -pseed=3"),
    "made-aircond": (False, "example:aircond -pbranching=30,20,10 -pseed=3"),
}


class Row(NamedTuple):
    arguments: list[str]
    gap: float
    is_integer: bool
    optimum: tuple[float, float] | None


class Outcome(NamedTuple):
    """The lesser is the better."""

    seconds: float  # infinite unless the gap was met
    gap: float
    label: str

    def __str__(self) -> str:
        ending = f"{100 * self.gap:.2g}%" if self.gap < 0.995 else "100% or more"
        return f"`{self.label}`, " + (
            f"{self.seconds:.1f} s" if self.seconds < math.inf else ending
        )


def rows() -> dict[str, Row]:
    found = {
        name: Row(it.arguments, target_gap(name), it.is_integer, (it.least, it.optimum))
        for name, it in instances().items()
        if it.size != "sampled"
    }
    for name, hard in hard_instances().items():
        flags = hard.arguments + ["--maximize"] * name.startswith("saphir")  # or it is unbounded
        found[name] = Row(flags, GAPS.get(name, 1e-4), hard.is_integer, hard.optimum)
    return found | {n: Row(it[1].split(), 1e-4, it[0], None) for n, it in GENERATED.items()}


def run(name: str, ranks: int, limit: float, way: str) -> Outcome:
    """The `way` is a method, and perhaps a solver."""
    row, (method, _, solver) = rows()[name], way.partition(" ")
    flags = f"--method {method} --solver {solver or 'auto'} --gap {row.gap} --time-limit {LIMIT}"
    command = distsp_contender("", ranks, *row.arguments, *flags.split()).command
    root = f"PYTHONPATH={Path(__file__).parents[2]}"
    lap = first_to_finish([Contender("", ["env", root, *command], lambda _: True)], limit)
    if '{"status"' not in lap.output or (summary := summary_of(lap.output))["gap"] is None:
        return Outcome(math.inf, math.inf, way)
    if row.optimum:
        require_bracket(name, summary, *row.optimum)
    seconds = lap.seconds if summary["status"] == "optimal" else math.inf
    return Outcome(seconds, summary["gap"], summary["method"] if way == "auto" else way)


def best_rival(name: str, limit: float) -> Outcome:
    is_integer = rows()[name].is_integer
    solvers = "ef highs", "ef scip" if is_integer else "ef piqp"
    with ThreadPoolExecutor(RANKS) as pool:  # side by side, with a core each
        best = min(pool.map(partial(run, name, 1, limit), solvers))
    for method in INTEGER if is_integer else CONTINUOUS:
        best = min(best, run(name, RANKS, min(limit, best.seconds), method))
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all rows")
    wanted = parser.parse_args().names
    print_header("Instance", "Gap", "`auto`", "A rival that puts it outside the target")
    for name, row in rows().items():
        if wanted and name not in wanted:
            continue
        auto, rival = run(name, RANKS, LIMIT + GRACE, "auto"), None
        limit = min(auto.seconds / 2, auto.seconds - 2, LIMIT + GRACE)
        if limit > SHORTEST:
            best = best_rival(name, limit)
            is_closer = auto.seconds == math.inf and 1.5 * best.gap < auto.gap
            rival = best if best.seconds < math.inf or is_closer else None
        print_row(name, f"{100 * row.gap:g}%", auto, rival or "none")


if __name__ == "__main__":
    main()
