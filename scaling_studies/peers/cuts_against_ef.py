"""Cuts on two ranks to a gap of 1e-4, against HiGHS on the extensive form.

Our time is the whole command's, as the median of three. HiGHS's leaves out its reading. Its simplex
and interior-point methods run side by side, one on each core, and stop at 20 times our time.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

NAMES = ("4node-1024", "4node-4096", "stormg2-1000", "rand0-2000", "pltexpa-6-6")
REPEATS, PATIENCE = 3, 20


def highs_seconds(arguments: list[str], limit: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "whole.mps"))
        convert = sys.executable, "-m", "distsp", "convert", *arguments, path
        subprocess.run(convert, check=True, stdout=subprocess.DEVNULL)
        program = sys.executable, "-m", "scaling_studies.peers.highs_extensive_form", path
        commands = ([*program, algorithm, str(limit)] for algorithm in ("simplex", "ipm"))
        runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        return [float(run.communicate()[0]) for run in runs]


def main() -> None:
    print_header("Instance", "`benders`", "Steps", "Simplex", "Interior point", "Ratio")
    for name in sys.argv[1:] or NAMES:
        arguments = instance(name).arguments
        runs = [run_distsp(2, *arguments, "--method", "benders") for _ in range(REPEATS)]
        if any(run.summary["status"] != "optimal" for run in runs):
            raise SystemExit(f"{name} did not end as optimal")
        ours = median(run.wall_seconds for run in runs)
        limit = PATIENCE * ours
        theirs = highs_seconds(arguments, limit)
        cells = (
            f"{seconds:.0f} s" if seconds < limit else f"over {limit:.0f} s" for seconds in theirs
        )
        ratio = f"{min(theirs) / ours:.1f}" if min(theirs) < limit else f"over {PATIENCE}"
        print_row(name, f"{ours:.1f} s", runs[0].summary["iterations"] + 1, *cells, ratio)


if __name__ == "__main__":
    main()
