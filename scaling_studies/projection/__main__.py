"""Project the time of a job on more ranks than this machine has cores."""

import argparse
from pathlib import Path

from scaling_studies.projection.launch import Projection, inflation, project
from scaling_studies.projection.network import Network
from scaling_studies.runs import print_header, print_row
from scaling_studies.speedup.study import rank_counts

RANKS, WAITS_SHOWN = [2, 8, 32], 5
USUAL = Network()


def print_projection(ranks: int, found: Projection, first: Projection) -> None:
    line, summary = found.timeline, found.summary
    gap = "" if summary["gap"] is None else f"{summary['gap']:.1e}"
    times = line.seconds, first.timeline.seconds / line.seconds, line.work, line.serial_seconds
    ending = summary["status"], gap, summary["iterations"]
    print_row(ranks, *(f"{it:.2f}" for it in times), *ending, inflation(ranks))


def print_waits(ranks: int, found: Projection) -> None:
    print(f"\nWhere the mean rank of {ranks} waits:\n")
    print_header("Seconds", "Waits", "In")
    for caller, seconds, count in found.timeline.waiting_by_caller()[:WAITS_SHOWN]:
        print_row(f"{seconds:.2f}", count, caller)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.projection",
        usage="%(prog)s JOB [options] [distsp's options]",
        description=__doc__,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("job", help="a problem or job file")
    add("--ranks", type=rank_counts, default=RANKS, help="to project; by default 2,8,32")
    add("--folder", type=Path, help="for each run's log and timeline")
    add("--latency", type=float, default=USUAL.latency, help="seconds; by default %(default)g")
    add("--bandwidth", type=float, default=USUAL.bandwidth, help="bytes a second; %(default)g")
    given, flags = parser.parse_known_args()
    if not (given.latency >= 0 and given.bandwidth > 0):
        parser.error("--latency must be 0 or more, and --bandwidth more than 0")
    network, found = Network(given.latency, given.bandwidth), list[Projection]()
    print("Projected, not measured:\n")
    print_header(
        "Ranks", "Seconds", "Sooner by", "Work", "Serial", "Status", "Gap", "Steps", "Control"
    )
    for ranks in given.ranks:
        try:
            found.append(project(ranks, given.job, *flags, network=network))
        except RuntimeError as error:
            raise SystemExit(str(error)) from None
        print_projection(ranks, found[-1], found[0])
        if given.folder:
            given.folder.mkdir(parents=True, exist_ok=True)
            (given.folder / f"{ranks}.log").write_text(found[-1].log)
            found[-1].timeline.draw(given.folder / f"{ranks}.png", Path(given.job).name)
    print_waits(given.ranks[-1], found[-1])


if __name__ == "__main__":
    main()
