"""What a rank holds and sends when each has a fixed share, on 2 ranks and on more.

Every rank gets the same scenarios, so that a method takes the same steps on any number of ranks.
The examples draw their own. A collective counts as its buffer once, and as ⌈log₂ ranks⌉ messages.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scaling_studies.ranks import share_model
from scaling_studies.runs import launched, print_header, print_row

ROOT = Path(__file__).parents[2]
CONTINUOUS = "ph", "aph", "benders", "sddp", "dr"
SOURCES = "SMPS", "Pyomo", "examples"
SHARE, INTEGER_SHARE = 128, 16  # scenarios a rank


class Figures(NamedTuple):
    """Each is the largest over the ranks."""

    peak: float  # bytes of memory, reading included
    sent: float  # bytes in an iteration, certificates included
    messages: float
    moved: float  # further bytes, of stolen work and of bundles that change rank


def measure(source: str, ranks: int) -> dict[str, Figures]:
    """By method."""
    with tempfile.TemporaryDirectory() as folder:
        jobs = json.dumps(list(_jobs(source, ranks, Path(folder))))
        program = "-m", "scaling_studies.ranks.share_counter", jobs
        output = subprocess.check_output(launched(ranks, *program), cwd=ROOT, text=True)
    return {method: Figures(*found) for method, found in json.loads(output).items()}


def _jobs(source: str, ranks: int, folder: Path) -> Iterator[tuple[list[str], list[str]]]:
    """The problem's arguments, and the methods to run on it."""
    if source == "examples":
        yield ["example:aircond", f"-pbranching={8 * ranks},25,10,4"], ["ph", "aph", "dr"]
        yield ["example:farmer", f"-pscenarios={2000 * ranks}"], ["benders", "sddp"]
        yield ["example:dcap", f"-pscenarios={INTEGER_SHARE * ranks}"], ["sdm-alm"]
        return
    for share, methods in ((SHARE, list(CONTINUOUS)), (INTEGER_SHARE, ["sdm-alm"])):
        is_integer = share == INTEGER_SHARE
        if source == "SMPS":
            yield [str(share_model.write_smps(folder, share, ranks, is_integer))], methods
        else:
            parameters = f"-pshare={share}", f"-pranks={ranks}", f"-pis_integer={int(is_integer)}"
            yield [share_model.__file__, *parameters], methods


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=64)
    parser.add_argument("sources", nargs="*", help=", ".join(SOURCES))
    given = parser.parse_args()
    growth = ("Peak MB", "Growth", "Bytes an iteration", "Growth", "Messages", "Growth")
    moving = ("Bytes moved", "On more ranks")
    print_header("Source", "Method", *growth, *moving)
    for source in given.sources or SOURCES:
        few, many = measure(source, 2), measure(source, given.ranks)
        for method, before in few.items():
            after = many[method]
            row = [source, f"`{method}`"]
            for unit, a, b in zip((1e6, 1, 1), before, after, strict=False):
                row += f"{a / unit:,.0f}", f"{b / a:.2f}"
            print_row(*row, f"{before.moved:,.0f}", f"{after.moved:,.0f}")


if __name__ == "__main__":
    main()
