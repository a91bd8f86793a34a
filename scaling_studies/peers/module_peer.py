"""The time to a 1% gap on mpi-sppy's own AirCond module, start-up included, on the same cores."""

import importlib.util
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from scaling_studies.runs import launched, print_header, print_row, run_distsp

BRANCHING, GAP, PEER_SECONDS, REPEATS = (10, 10, 10), 0.01, 150, 3
LAST_GAP = re.compile(r"([\d.]+)%")


def peer(ranks: int, *options: str) -> tuple[float, str]:
    """Its seconds, and the last gap that it printed."""
    program = "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"
    model = "--module-name", "mpisppy.tests.examples.aircond"
    tree = "--branching-factors", " ".join(map(str, BRANCHING))
    with tempfile.TemporaryDirectory() as folder:
        command, began = launched(ranks, *program, *model, *tree, *options), time.perf_counter()
        log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - began, f"{(LAST_GAP.findall(log) or ['0'])[-1]}%"


def main(rhos: list[str]) -> None:
    package = importlib.util.find_spec("mpisppy")
    assert package and package.origin
    module = str(Path(package.origin).parent / "tests" / "examples" / "aircond.py")
    problem = module, "-p", f"branching_factors={','.join(map(str, BRANCHING))}", "--gap", str(GAP)
    print_header("Run", "Seconds", "Gap", "Times distsp's default")
    ours = 0.0
    for method in ("auto", "ph"):
        runs = [run_distsp(2, *problem, "--method", method) for _ in range(REPEATS)]
        seconds = median(run.wall_seconds for run in runs)
        ours, gap = ours or seconds, f"{runs[0].summary['gap']:.2%}"
        print_row(f"distsp `{method}`", f"{seconds:.1f}", gap, f"{seconds / ours:.1f}")
    for rho in rhos:
        options = (
            f"--solver-name gurobi_persistent --max-solver-threads 1 --default-rho {rho} "
            f"--lagrangian --xhatshuffle --stage2-ef-solver-name appsi_highs --rel-gap {GAP} "
            f"--max-iterations 10000 --time-limit {PEER_SECONDS}"
        )
        seconds, gap = peer(3, *options.split())
        print_row(f"mpi-sppy PH, rho {rho}", f"{seconds:.0f}", gap, f"{seconds / ours:.0f}")
    seconds, gap = peer(1, "--EF", "--EF-solver-name", "appsi_highs")
    print_row("mpi-sppy extensive form, HiGHS", f"{seconds:.1f}", gap, f"{seconds / ours:.1f}")


if __name__ == "__main__":
    main(sys.argv[1:] or ["1", "0.1", "0.01"])
