"""The race's problems, timed with this tree and with an earlier commit in alternating rounds."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from scaling_studies.race.courses import RANKS, Course, courses
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import first_to_finish
from scaling_studies.runs import print_header, print_row

HERE = Path(__file__).resolve().parents[2]
ROUNDS, SLOW_ROUNDS, SLOW_SECONDS, LIMIT = 5, 3, 10.0, 300.0


def seconds(tree: Path, name: str, course: Course) -> float:
    ours = distsp_contender("", RANKS, *course.arguments, "--gap", str(course.gap))
    lap = first_to_finish(
        [ours._replace(command=["env", f"PYTHONPATH={tree}", *ours.command])], LIMIT
    )
    if lap.outcome != "finished":
        raise SystemExit(f"{name} has {lap.outcome} in {tree}:\n{lap.output}")
    if course.optimum:
        require_bracket(name, summary_of(lap.output), *course.optimum)
    return lap.seconds


def main() -> None:
    prog, known = "python -m scaling_studies.race.against_commit", courses()
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(known)}")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", given.commit, "distsp"], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        trees = [Path(folder), HERE]
        for tree in trees:  # neither is timed while it fills its caches
            for words in ("compileall -q distsp", "distsp example:farmer --method dr"):
                subprocess.check_output([sys.executable, "-m", *words.split()], cwd=tree)
        print_header("Problem", given.commit, "This tree", "Ratio")
        for name in given.names or known:
            times: dict[Path, list[float]] = {tree: [] for tree in trees}
            for number in range(ROUNDS):
                for tree in trees[:: -1 if number % 2 else 1]:
                    times[tree].append(seconds(tree, name, known[name]))
                if number + 1 >= SLOW_ROUNDS and min(times[HERE]) > SLOW_SECONDS:
                    break
            before, now = map(median, times.values())
            print_row(name, f"{before:.1f} s", f"{now:.1f} s", f"{now / before:.2f}")


if __name__ == "__main__":
    main()
