"""The expansion model at its full size, on 2 ranks with no flags, beside the extensive form.

Seconds are those of distsp's whole command, and of each solver alone.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from scaling_studies.peers import extensive_form
from scaling_studies.race.ours import distsp_contender
from scaling_studies.race.stopwatch import Contender, Lap, first_to_finish
from scaling_studies.runs import print_header, print_row

RANKS, ROUNDS, GAP, EARLY_GAP, LIMIT = 2, 3, 1e-3, 0.05, 480.0
SIZES = "-psnapshots=2000", "-pscenarios=16"


def early_seconds(lap: Lap) -> str:
    """When the log first shows `EARLY_GAP`."""
    rows = re.findall(r"^ +\d+ +\S+ +\S+ +(\d\S*) +(\S+)$", lap.output, re.M)
    return next((f"{at} s" for gap, at in rows if float(gap) <= EARLY_GAP), "no time")


def solver_lap(path: Path, limit: float, name: str) -> Lap:
    read = extensive_form.Verdict.from_output
    command = [sys.executable, extensive_form.__file__, str(path), name, str(GAP), str(limit)]
    lap = first_to_finish([Contender(name, command, lambda it: read(it).is_solved)], limit)
    return lap._replace(seconds=read(lap.output).seconds) if lap.outcome == "finished" else lap


def show(label: str, lap: Lap) -> None:
    print_row(label, f"{lap.outcome} at {lap.seconds:.1f} s", f"{lap.megabytes:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.large", description=__doc__)
    parser.add_argument("--limit", type=float, default=LIMIT, help="by default %(default)g seconds")
    limit = parser.parse_args().limit
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder, f"full.{end}")) for end in ("cor", "tim", "sto")]
        convert = sys.executable, "-m", "distsp", "convert"
        model = Path(__file__).with_name("expansion.py")
        subprocess.run([*convert, model, files[0], *SIZES], check=True, stdout=subprocess.DEVNULL)
        ours = distsp_contender("", RANKS, *files, "--gap", str(GAP))
        laps = sorted(
            (first_to_finish([ours], limit) for _ in range(ROUNDS)), key=lambda it: it.seconds
        )
        print_header("Run", "Time", "MB")
        show(f"distsp, with 5% at {early_seconds(laps[ROUNDS // 2])}", laps[ROUNDS // 2])
        extensive_form.write(files, path := Path(folder, "form.npz"))
        solvers = [it for it in extensive_form.SOLVERS if it != "SCIP"]
        with ThreadPoolExecutor(RANKS) as pool:
            for lap in pool.map(partial(solver_lap, path, limit), solvers):
                show(lap.label, lap)


if __name__ == "__main__":
    main()
