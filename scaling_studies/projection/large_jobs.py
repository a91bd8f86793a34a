"""Project jobs with no flags, to show what more ranks buy. Run it again to go on."""

import argparse
import json
import re
from pathlib import Path
from typing import NamedTuple

from scaling_studies.instances import FOLDER
from scaling_studies.projection.launch import inflation, project
from scaling_studies.race.courses import Course, courses
from scaling_studies.race.ours import require_bracket
from scaling_studies.runs import print_header, print_row
from scaling_studies.speedup.study import rank_counts

RANKS = [2, 8, 32]
# Jobs that never end are compared by their bounds. Two ranks get this many seconds, and more
# ranks get three times their share of that.
ENDLESS, SECONDS, ALLOWANCE = ("brazil", "semi-2", "sizes-10"), 120.0, 3.0
FROM_THE_RACE = "brazil", "dcap332-200", "dcap342-500", "CARGO_50", "smkp_1", "SIZES_100"
LOG_LINE = re.compile(r"^ +\d+ +(-?\d\S*) .* (\d+\.\d+)(?:  [a-z].*)?$", re.MULTILINE)


class Outcome(NamedTuple):
    seconds: float
    serial: float
    is_optimal: bool
    bounds: list[tuple[float, float]]  # each with the second at which it was proven

    def seconds_to(self, bound: float) -> float:
        return next(seconds for own, seconds in self.bounds if own >= bound)


def large_jobs(race: dict[str, Course]) -> dict[str, Course]:
    families = FOLDER.resolve().parent / "models" / "families"
    aircond = ["example:aircond", "-pbranching=10000,25,10,4"]
    continuous = {
        "ssn-50000": [*race["ssn-5000"].arguments, "--sample=50000"],
        "20term-50000": [*race["20term-5000"].arguments, "--sample=50000"],
        "assemble-20000": [str(families / "assemble_to_order.py"), "-pscenarios=20000"],
        "aircond-10m": aircond,
        "aircond-10m-ph": [*aircond, "--method=ph"],
        "aircond-10m-aph": [*aircond, "--method=aph"],
    }
    found = {name: Course(arguments, "") for name, arguments in continuous.items()}
    return found | {name: race[name] for name in ("rand2-10000", *FROM_THE_RACE)}


def outcome_of(name: str, course: Course, ranks: int, folder: Path) -> Outcome:
    if not (path := folder / f"{name}-{ranks}.json").exists():
        limit = f"--time-limit={SECONDS * min(2 * ALLOWANCE / ranks, 1)}"
        found = project(ranks, *course.arguments, *[limit] * (name in ENDLESS))
        line, is_optimal = found.timeline, found.summary["status"] == "optimal"
        if course.optimum and is_optimal:
            require_bracket(name, found.summary, *course.optimum)
        bounds = [list(map(float, it)) for it in LOG_LINE.findall(found.log)]
        bounds = bounds if is_optimal else bounds[:-1]  # the last line has waited for a last check
        waits = "".join(f"{it[1]:.2f} s in {it[0]}\n" for it in line.waiting_by_caller()[:9])
        path.with_suffix(".log").write_text(found.log + waits)
        line.draw(path.with_suffix(".png"), name)
        path.write_text(json.dumps([line.seconds, line.serial_seconds, is_optimal, bounds]))
    return Outcome(*json.loads(path.read_text()))


def comparable_seconds(outcomes: list[Outcome]) -> list[float]:
    """To the end or, unless all have got there, to the best bound that all have proven."""
    if all(it.is_optimal for it in outcomes):
        return [it.seconds for it in outcomes]
    bound = min(it.bounds[-1][0] for it in outcomes)
    return [it.seconds_to(bound) for it in outcomes]


def draw(path: Path, ranks: list[int], seconds: dict[str, list[float]]) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    axes = (figure := Figure((8, 4.5), layout="constrained")).subplots()
    axes.set_prop_cycle(color=colormaps["tab20"].colors)
    for name, own in sorted(seconds.items(), key=lambda it: -it[1][0]):
        axes.loglog(ranks, own, marker="o", label=name)
    top = 1.5 * max(own[0] for own in seconds.values())
    axes.loglog(ranks, [top * ranks[0] / it for it in ranks], "k:", label="ideal slope")
    axes.minorticks_off()
    axes.set_xticks(ranks, list(map(str, ranks)))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="ranks", ylabel="seconds of the whole command")
    axes.set_title("A projection on a simulated clock, not a measurement")
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.projection.large_jobs", description=__doc__
    )
    add = parser.add_argument
    add("names", nargs="*", help="large jobs or rows of the race; by default the former")
    add("--folder", type=Path, required=True, help="for the runs' figures, logs and timelines")
    add("--ranks", type=rank_counts, default=RANKS, help="by default 2,8,32")
    add("--picture", type=Path, help="of the times")
    given, race = parser.parse_args(), courses()
    jobs, seconds = large_jobs(race), {}
    if unknown := set(given.names) - (known := race | jobs).keys():
        parser.error(f"there is no job {min(unknown)}; choose from {', '.join(known)}")
    given.folder.mkdir(parents=True, exist_ok=True)
    print("Projected, not measured:\n")
    print_header("Job", *(f"{it} ranks" for it in given.ranks), "Sooner by", "Serial")
    for name in given.names or jobs:
        outcomes = [outcome_of(name, known[name], it, given.folder) for it in given.ranks]
        own = seconds[name] = comparable_seconds(outcomes)
        times, serial = (f"{it:.1f} s" for it in own), f"{outcomes[-1].serial:.1f} s"
        print_row(name, *times, f"{own[0] / own[-1]:.2f}", serial)
    print(f"\nThe controls take {inflation(given.ranks[-1])} times as long as on two ranks.")
    if given.picture:
        draw(given.picture, given.ranks, seconds)


if __name__ == "__main__":
    main()
