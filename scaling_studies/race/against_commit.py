"""The race's problems, timed with this tree and with an earlier commit in alternating rounds."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

from scaling_studies.race.contenders import RANKS
from scaling_studies.race.courses import Course, courses
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import first_to_finish
from scaling_studies.runs import print_header, print_row

HERE = Path(__file__).resolve().parents[2]
ROUNDS, SLOW_ROUNDS, SLOW_SECONDS, LIMIT = 5, 3, 10.0, 300.0
SHORT_SECONDS = 5.0
# A commit that compiles its kernels as it runs does so on importing these.
CACHED_KERNELS = (
    *("methods.splitting.kernels", "methods.interior.kernels", "methods.hedging.hull_kernel"),
    *("solvers.simplex.dense", "solvers.simplex.search", "solvers.small_qps.kernel"),
    *("solvers.stage_kernels.kernel", "solvers.stage_kernels.qp_kernel", "cuts.cutset_kernel"),
)


def seconds(tree: Path, name: str, course: Course) -> float:
    ours = distsp_contender("", RANKS, *course.arguments)
    lap = first_to_finish(
        [ours._replace(command=["env", f"PYTHONPATH={tree}", *ours.command])], LIMIT
    )
    if lap.outcome != "finished":
        raise SystemExit(f"{name} has {lap.outcome} in {tree}:\n{lap.output}")
    if course.optimum:
        require_bracket(name, summary_of(lap.output), *course.optimum)
    return lap.seconds


def trees_to_compare(commit: str, folder: Path) -> list[Path]:
    """The commit's tree and this one, both compiled, so that neither is timed on that."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for tree in (folder, HERE):
        subprocess.check_output([sys.executable, "-m", "compileall", "-q", "distsp"], cwd=tree)
        is_built = (tree / "distsp" / "kernels").exists()
        imports = "; ".join(f"import distsp.{module}" for module in CACHED_KERNELS)
        words = ("-m", "kernel_build") if is_built else ("-c", imports)
        subprocess.check_output([sys.executable, *words], cwd=tree)
    return [folder, HERE]


def main() -> None:
    prog, known = "python -m scaling_studies.race.against_commit", courses()
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("names", nargs="+", help=f"rows that both finish, of: {', '.join(known)}")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        trees = trees_to_compare(given.commit, Path(folder))
        print_header("Problem", given.commit, "This tree", "Ratio")
        short = []
        for name in given.names:
            times: dict[Path, list[float]] = {tree: [] for tree in trees}
            for number in range(given.rounds):
                for tree in trees[:: -1 if number % 2 else 1]:
                    times[tree].append(seconds(tree, name, known[name]))
                if number + 1 >= SLOW_ROUNDS and min(times[HERE]) > SLOW_SECONDS:
                    break
            before, now = map(median, times.values())
            print_row(name, f"{before:.2f} s", f"{now:.2f} s", f"{now / before:.2f}")
            short += [now / before] * (before < SHORT_SECONDS)
    if short:
        print(f"\nGeometric mean under {SHORT_SECONDS:g} s: {geometric_mean(short):.2f}")


if __name__ == "__main__":
    main()
