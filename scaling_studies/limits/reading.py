"""How the time and memory of reading a SCENARIOS file grow with its number of scenarios."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from distsp.examples.aircond import aircond
from distsp.formats.smps.locate import SmpsFiles
from distsp.formats.smps.write import write_smps
from scaling_studies.instances import read_smps

ROOT_WIDTHS = (1, 10, 100, 1000)


def seconds_and_bytes(files: SmpsFiles) -> tuple[float, int]:
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        read_smps(files)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()  # apart, because tracing slows reading down
    read_smps(files)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak


def main() -> None:
    print(f"{'scenarios':>10} {'seconds':>9} {'growth':>7} {'peak MB':>9} {'growth':>7}")
    last = None
    with tempfile.TemporaryDirectory() as folder:
        files = SmpsFiles(*(Path(folder, f"aircond.{end}") for end in ("cor", "tim", "sto")))
        for width in ROOT_WIDTHS:
            problem = aircond((width, 25, 10, 4))
            write_smps(problem, files)
            seconds, peak = seconds_and_bytes(files)
            growth = (f"{seconds / last[0]:.1f}", f"{peak / last[1]:.1f}") if last else ("", "")
            print(
                f"{problem.tree.scenarios:>10,} {seconds:>9.3f} {growth[0]:>7} "
                f"{peak / 1e6:>9.1f} {growth[1]:>7}",
                flush=True,
            )
            last = seconds, peak


if __name__ == "__main__":
    main()
