"""How good the default's policy is after 5 and 30 s of solving, against the best that is known."""

import argparse
import math
import re
from pathlib import Path
from typing import NamedTuple

from scaling_studies.instances import FOLDER, hard_instances
from scaling_studies.runs import Run, print_header, print_row, run_distsp

HERE, GIVEN = Path(__file__).parent, FOLDER.resolve().parent / "models" / "families"
ROW_WITH_POLICY = re.compile(r"^ +\d+ +\S+ +(-?\d\S*) +\S+ +(\d+\.\d+)", re.MULTILINE)
READING_SECONDS = 5.0  # that a run gets on top, since its time limit counts them


class Family(NamedTuple):
    arguments: list[str]
    best: float  # the objective of the best known policy


def families() -> dict[str, Family]:
    given = {
        "interdiction": 0.0045923,
        "operating_rooms": 32_954.62,
        "supply_chain": 41_130_650,
        "generalised_assignment": 741.22,
        "lot_sizing": 7_647,
        "expansion_tree": 3.6059e10,
        "stochastic_uc": 2_015_908,
    }
    found = {name: Family([str(GIVEN / f"{name}.py")], best) for name, best in given.items()}
    winter = "-pday=2020-01-27", "-pscenarios=5", "-pfast=true"
    found["stochastic_uc-winter"] = Family([*found["stochastic_uc"].arguments, *winter], 497_952)
    found["semi-2"] = Family(hard_instances()["semi-2"].arguments, 1_534.34)
    # The best of all runs, among them ten minutes of the default on one rank, and of HiGHS alone
    # where the optimum is not proven.
    own = {
        "set_cover": 568.87,
        "sequencing": 4_258.38,
        "nurse_staffing": 1_695.07,
        "fleet_assignment": 598_165.47,
        "relief_stocks": 2_829.55,
        "forest_harvest": 892_196.98,
        "index_tracking": 2.69004,
        "replacement": 1_423.83,
    }
    return found | {name: Family([str(HERE / f"{name}.py")], best) for name, best in own.items()}


def policies_in(log: str) -> list[tuple[float, float]]:
    """Each row's objective and seconds. The log has more rows than the run's history."""
    return [(float(objective), float(at)) for objective, at in ROW_WITH_POLICY.findall(log)]


def objective_after(run: Run, seconds: float) -> float:
    """Reading the model does not count."""
    reached = [own for own, at in policies_in(run.log) if at - run.seconds["read"] <= seconds]
    return reached[-1] if reached else math.inf


def excess(run: Run, objective: float, best: float) -> str:
    sign = -1 if run.summary["sense"] == "max" else 1
    return f"{sign * (objective - best) / abs(best):.2%}" if math.isfinite(objective) else "none"


def main() -> None:
    known = families()
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.families", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of: {', '.join(known)}")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--seconds", type=float, nargs="+", default=[5.0, 30.0])
    given = parser.parse_args()
    if unknown := set(given.names) - known.keys():
        parser.error(f"there is no family {min(unknown)}")
    limit = f"--time-limit={max(given.seconds) + READING_SECONDS}"
    print_header("Family", *(f"After {it:g} s" for it in given.seconds), "Gap", "Policy by")
    for name in given.names or known:
        run = run_distsp(given.ranks, *known[name].arguments, limit)
        shares = (excess(run, objective_after(run, it), known[name].best) for it in given.seconds)
        gap = "none" if run.summary["gap"] is None else f"{run.summary['gap']:.2%}"
        print_row(name, *shares, gap, run.summary["phases"]["policy"])


if __name__ == "__main__":
    main()
