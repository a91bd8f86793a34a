"""Whole commands on 2 ranks, with and without --start, after the data have changed by 2%."""

import gzip
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from scaling_studies.instances import hard_instances
from scaling_studies.race.ours import require_bracket
from scaling_studies.runs import Run, print_header, print_row, run_distsp, run_to_file

INSTANCE, RANKS, ROUNDS, CHANGE = "expansion-500x8", 2, 3, 0.02
# The factor on a value of the stoch file, from its column, its row and a random number in ±1.
Factor = Callable[[str, str, float], float]
CHANGES: dict[str, Factor] = {
    "All loads rise by 2%": lambda column, row, _: 1 + CHANGE * (column == "RHS"),
    "All fuel costs rise by 2%": lambda column, row, _: 1 + CHANGE * (row == "OBJ"),
    "Each random value moves by up to 2%": lambda column, row, noise: 1 + CHANGE * noise,
}


def write_changed(stoch: str, factor: Factor, target: Path) -> None:
    random = np.random.default_rng(0)
    with gzip.open(stoch, "rt") as lines, target.open("w") as file:
        for line in lines:
            if line.startswith("    "):
                column, row, value = line.split()
                changed = float(value) * factor(column, row, random.uniform(-1, 1))
                line = f"    {column} {row} {changed!r}\n"
            file.write(line)


def solving_seconds(run: Run) -> float:
    return run.history["seconds"][-1] - run.seconds["read"]


def main() -> None:
    *files, stoch = hard_instances()[INSTANCE].arguments
    figures = ("Command", lambda run: run.wall_seconds), ("After reading", solving_seconds)
    print_header("Change", "Steps", *(it for name, _ in figures for it in (name, "Ratio")))
    with tempfile.TemporaryDirectory() as folder:
        earlier, changed = Path(folder, "earlier.h5"), Path(folder, "changed.sto")
        run_to_file(earlier, RANKS, *files, stoch)
        for name, factor in CHANGES.items():
            write_changed(stoch, factor, changed)
            starts = [[], ["--start", str(earlier)]] * ROUNDS
            runs = [run_distsp(RANKS, *files, str(changed), *start) for start in starts]
            for run in runs:
                require_bracket(
                    name, run.summary, runs[0].summary["bound"], runs[0].summary["objective"]
                )
            cells = [" to ".join(str(run.summary["iterations"]) for run in runs[:2])]
            for _, seconds in figures:
                cold, warm = (median(map(seconds, runs[k::2])) for k in range(2))
                cells += [f"{cold:.1f} s to {warm:.1f} s", f"{warm / cold:.2f}"]
            print_row(name, *cells)


if __name__ == "__main__":
    main()
