"""SDDP on the 120-stage Brazilian system against an earlier commit, and on MSPLib's problems.

It needs `models/brazil` and `graphs` beside the folder of instances.
"""

import argparse
import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from scaling_studies.instances import FOLDER
from scaling_studies.papers import factory
from scaling_studies.race.against_commit import trees_to_compare
from scaling_studies.runs import launched, print_header, print_row, run_distsp

RANKS, BRAZIL_LIMIT, MSPLIB_LIMIT = 2, "300", "120"
BRAZIL = str(FOLDER.resolve().parent / "models" / "brazil" / "model.py")
MSPLIB = FOLDER.resolve().parent / "graphs" / "msplib"
FACTORY = [factory.__file__, "-pcurvature=0.02", "--method", "sqdp", "--time-limit", "60"]


def figures(summary: dict[str, Any], seconds: float) -> list[str]:
    bound, estimate, gap = summary["bound"], summary["estimate"], summary["gap"]
    cells = [f"{seconds:.0f} s", str(summary["iterations"]), f"{bound:,.7g}"]
    if not estimate:
        return [*cells, "", "", ""]
    cells.append("{mean:,.7g} ({low:,.7g} to {high:,.7g})".format(**estimate))
    return [*cells, f"{abs(bound / estimate['mean'] - 1):.2%}", f"{gap:.1%}" if gap else ""]


def race(name: str, words: list[str], commit: str) -> str:
    """Print a row for the commit and one for this tree. Returns a sentence on the two."""
    with tempfile.TemporaryDirectory() as folder:
        earlier, _ = trees_to_compare(commit, Path(folder))
        command = launched(RANKS, "-m", "distsp", *words, "--json")
        done = subprocess.run(command, cwd=earlier, check=True, capture_output=True)
    before = json.loads(done.stdout)
    print_row(f"{name}, with {commit}", *figures(before, before["seconds"]))
    run = run_distsp(RANKS, *words)
    print_row(name, *figures(run.summary, run.wall_seconds))
    course = zip(run.history["seconds"], run.history["bound"], strict=True)
    reached = next((seconds for seconds, bound in course if bound >= before["bound"]), math.inf)
    return f"{name}: the earlier commit's last bound is reached after {reached:.1f} s."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="9483426", help="by default release 0.1.0")
    commit = parser.parse_args().commit
    print_header("Problem", "Time", "Steps", "Bound", "Simulated", "Apart", "Proven gap")
    sentences = [
        race("Brazil", [BRAZIL, "--time-limit", BRAZIL_LIMIT], commit),
        race("Factory", FACTORY, commit),
    ]
    for number in (14, 15, 17):
        run = run_distsp(RANKS, str(MSPLIB / f"Problem_{number}.zip"), "--time-limit", MSPLIB_LIMIT)
        print_row(f"MSPLib {number}", *figures(run.summary, run.wall_seconds))
    print("", *sentences, sep="\n")


if __name__ == "__main__":
    main()
