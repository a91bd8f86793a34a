"""SDDP on the 120-stage Brazilian system, a factory and MSPLib's problems.

It needs `models/brazil` and `graphs` beside the folder of instances.
"""

from typing import Any

from scaling_studies.instances import FOLDER
from scaling_studies.papers import factory
from scaling_studies.runs import print_header, print_row, run_distsp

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


def main() -> None:
    print_header("Problem", "Time", "Steps", "Bound", "Simulated", "Apart", "Proven gap")
    jobs = {"Brazil": [BRAZIL, "--time-limit", BRAZIL_LIMIT], "Factory": FACTORY}
    for number in (14, 15, 17):
        path = MSPLIB / f"Problem_{number}.zip"
        jobs[f"MSPLib {number}"] = [str(path), "--time-limit", MSPLIB_LIMIT]
    for name, words in jobs.items():
        run = run_distsp(RANKS, *words)
        print_row(name, *figures(run.summary, run.wall_seconds))


if __name__ == "__main__":
    main()
