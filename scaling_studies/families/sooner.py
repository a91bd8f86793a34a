"""Project how soon many ranks have the policy that two have after 30 s of the whole command."""

import argparse
import math

from scaling_studies.families.__main__ import families, policies_in
from scaling_studies.projection.launch import inflation, project
from scaling_studies.runs import print_header, print_row

SECONDS = 30.0  # of two ranks


def seconds_to(log: str, objective: float) -> float:
    return next((at for own, at in policies_in(log) if own <= objective), math.inf)


def main() -> None:
    known = families()
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.families.sooner", description=__doc__
    )
    parser.add_argument("names", nargs="+", help="families that minimise")
    parser.add_argument("--ranks", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of the many ranks")
    given = parser.parse_args()
    print("Projected, not measured:\n")
    many = f"{given.ranks} ranks"
    print_header("Family", "Policy", "2 ranks", many, f"Theirs after {given.seconds:g} s")
    for name in given.names:
        few, more = (
            project(ranks, *known[name].arguments, f"--time-limit={limit}")
            for ranks, limit in ((2, SECONDS), (given.ranks, given.seconds))
        )
        objective = policies_in(few.log)[-1][0]
        times = (f"{seconds_to(it.log, objective):.1f} s" for it in (few, more))
        print_row(name, f"{objective:.6g}", *times, f"{more.summary['objective']:.6g}")
    print(f"\nThe controls take {inflation(given.ranks)} times as long as on two ranks.")


if __name__ == "__main__":
    main()
