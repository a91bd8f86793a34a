"""What `--output` adds to a run of 6,400 scenarios on 64 ranks, and how much resuming reads.

The two commands alternate, and each time is the median. Reads are all that the ranks' processes
ask of the system while they open the run file and take up their rows.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import h5py

from scaling_studies.runs import launched, print_header, print_row

JOB = "example:aircond", "-pbranching=64,10,10", "--method=ph", "--bundle-size=10"
COUNTING = """
import sys
import h5py
from mpi4py import MPI
from distsp.cli.main import main
from distsp.run.resume import SavedRun

def so_far():
    return int(open("/proc/self/io").readline().split()[1])

def counted(work):
    def call(*given):
        before, answer = so_far(), work(*given)
        read.append(so_far() - before)
        return answer
    return call

read = []
SavedRun.open, SavedRun._read = counted(SavedRun.open), counted(SavedRun._read)
main(sys.argv[1:])
if (total := MPI.COMM_WORLD.reduce(sum(read))) is not None:
    print(total)
"""


def timed(ranks: int, *arguments: str) -> tuple[float, str]:
    began = perf_counter()
    done = subprocess.run(launched(ranks, *arguments), capture_output=True, text=True, check=True)
    return perf_counter() - began, done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=64)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        commands = JOB, (*JOB, f"--output={path}", "--overwrite")
        rounds = [
            [timed(given.ranks, "-m", "distsp", *command)[0] for command in commands]
            for _ in range(given.rounds)
        ]
        with h5py.File(path) as file:
            saving, size = file["seconds/save"][:].max(), path.stat().st_size
        output = timed(given.ranks, "-c", COUNTING, *JOB, f"--output={path}", "--resume")[1]
    plain, saved = map(median, zip(*rounds, strict=True))
    print_header("Without", "With `--output`", "Ratio", "The save", "File", "Read on resuming")
    times = f"{plain:.1f} s", f"{saved:.1f} s", f"{saved / plain:.2f}", f"{saving:.2f} s"
    print_row(*times, f"{size / 1e3:,.0f} kB", f"{int(output.split()[-1]) / size:.2f} times")


if __name__ == "__main__":
    main()
