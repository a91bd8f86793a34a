"""The policies and bounds of HiGHS and SCIP alone on the extensive form, with a core each."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scaling_studies.families.__main__ import families
from scaling_studies.peers import extensive_form
from scaling_studies.peers.extensive_form import Verdict
from scaling_studies.runs import print_header, print_row

SOLVERS = "HiGHS", "SCIP"
GAP = 1e-4
GRACE = 60.0  # seconds, since a solver looks at its time limit only now and then


def verdicts(arguments: list[str], seconds: float, solvers: Sequence[str]) -> list[Verdict]:
    """Each solver's own word, as a minimisation. They run side by side."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(solvers)) as pool:
        extensive_form.write(arguments, path := Path(folder, "form.npz"))

        def run(solver: str) -> Verdict:
            words = sys.executable, "-m", extensive_form.__name__, path, solver, GAP, seconds
            try:
                output = subprocess.check_output(
                    list(map(str, words)), text=True, timeout=seconds + GRACE
                )
            except subprocess.TimeoutExpired:
                return Verdict(False)
            return Verdict.from_output(output)

        return list(pool.map(run, solvers))


def main() -> None:
    known = families()
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.families.alone", description=__doc__
    )
    parser.add_argument("names", nargs="+", choices=known)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    given = parser.parse_args()
    print_header(
        "Family", *(f"{it}'s {end}" for it in given.solvers for end in ("policy", "bound"))
    )
    for name in given.names:
        found = verdicts(known[name].arguments, given.seconds, given.solvers)
        print_row(name, *(f"{end:.8g}" for it in found for end in (it.objective, it.bound)))


if __name__ == "__main__":
    main()
