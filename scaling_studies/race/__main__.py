"""Time distsp, mpi-sppy and the extensive form to a certified gap. Run again to go on."""

import argparse
import json
import os
import sys
from pathlib import Path

from distsp.parallel.threads import limit_threads
from scaling_studies.race.courses import courses, distsp_lap, extensive_lap, mpisppy_lap
from scaling_studies.race.results import OURS, PEERS, picture, table
from scaling_studies.race.stopwatch import Lap

RUNNERS = dict(zip((OURS, *PEERS), (distsp_lap, mpisppy_lap, extensive_lap), strict=True))
# Seconds alone would cap the lead on the hardest problems, and more so on a slower machine.
LIMIT, PATIENCE = 150.0, 20.0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.race", description=__doc__)
    add, known = parser.add_argument, courses()
    add("names", nargs="*", help=f"by default all of: {', '.join(known)}")
    add("--folder", type=Path, required=True, help="for each run's record, the table and the plot")
    add("--limit", type=float, default=LIMIT, help="seconds a run; by default %(default)g")
    patience = "or a peer gets this many times distsp's time, if more; by default %(default)g"
    add("--patience", type=float, default=PATIENCE, help=patience)
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in known]:
        parser.error(f"no problem {unknown[0]}; there are {', '.join(known)}")
    if not (given.limit > 0 and given.patience >= 0):
        parser.error("--limit must be more than 0, and --patience 0 or more")
    given.folder.mkdir(parents=True, exist_ok=True)
    # The contenders run in scratch folders, on one thread a process.
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[2])
    limit_threads(1)
    laps: dict[str, dict[str, Lap | None]] = {name: {} for name in given.names or known}
    for name, own in laps.items():
        limit = given.limit
        for contender, run in RUNNERS.items():
            path = given.folder / f"{name}-{contender.split()[0]}.json"
            lap = Lap(*json.loads(path.read_text())) if path.exists() else None
            if not lap or (lap.outcome == "stopped" and lap.seconds < limit):
                print(f"{name}: {contender}", file=sys.stderr, flush=True)
                if lap := run(name, known[name], limit):
                    path.write_text(json.dumps(lap))
            own[contender] = lap
            if contender == OURS and lap and lap.outcome == "finished":
                limit = max(limit, given.patience * lap.seconds)
    (given.folder / "race.md").write_text(text := table(laps))
    picture(laps).savefig(given.folder / "race.png", dpi=100)
    print(text, end="")


if __name__ == "__main__":
    main()
