"""Time distsp and its peers to a gap of 1e-4, with one limit for all. Run it again to go on."""

import argparse
import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from distsp.parallel.environment import limit_threads
from scaling_studies.race.contenders import CONTENDERS, ON_ONE_CORE, RANKS, Finish
from scaling_studies.race.courses import courses
from scaling_studies.race.results import picture, score, table

LIMIT = 60.0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.race", description=__doc__)
    add, known = parser.add_argument, courses()
    add("names", nargs="*", help=f"by default all of: {', '.join(known)}")
    add("--folder", type=Path, required=True, help="for each run's record, the table and the plot")
    add("--limit", type=float, default=LIMIT, help="seconds a run; by default %(default)g")
    add("--without", nargs="+", default=[], choices=list(CONTENDERS)[1:], help="peers to leave out")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in known]:
        parser.error(f"no problem {unknown[0]}; there are {', '.join(known)}")
    if not given.limit > 0:
        parser.error("--limit must be more than 0")
    given.folder.mkdir(parents=True, exist_ok=True)
    # The contenders run in scratch folders, on one thread a process.
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[2])
    limit_threads(1)
    finishes: dict[str, dict[str, Finish | None]] = {name: {} for name in given.names or known}

    def run(contender: str, name: str) -> None:
        word = re.sub(r"\W+", "-", contender)
        if not (path := given.folder / f"{name}-{word}-{given.limit:g}.json").exists():
            path.write_text(json.dumps(CONTENDERS[contender](name, known[name], given.limit)))
        record = json.loads(path.read_text())
        finishes[name][contender] = record and Finish(*record)
        print(f"{name}, {contender}: {record}", file=sys.stderr, flush=True)

    entered = [it for it in CONTENDERS if it not in given.without]
    for name, contender in product(finishes, entered):
        if contender not in ON_ONE_CORE:
            run(contender, name)
    with ThreadPoolExecutor(RANKS) as pool:
        for contender in (it for it in entered if it in ON_ONE_CORE):
            list(pool.map(partial(run, contender), finishes))
    integer = [name for name, course in known.items() if course.kind == "MILP"]
    (given.folder / "race.md").write_text(text := f"{table(finishes)}\n{score(finishes, integer)}")
    picture(finishes, given.limit).savefig(given.folder / "race.png", dpi=100)
    print(text, end="")


if __name__ == "__main__":
    main()
