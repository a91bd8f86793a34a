"""The public instances of `references.csv` and `hard.csv`, in the folder `DISTSP_INSTANCES`."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from distsp.problem.model import CompiledProblem

FOLDER = Path(os.environ.get("DISTSP_INSTANCES", Path(__file__).parents[2] / "shared" / "smps"))


class Instance(NamedTuple):
    arguments: list[str]  # core, time and stoch file, then any flag
    optimum: float  # the upper end, where only an interval is known
    least: float  # and its lower end
    size: str  # "small", "large" or "sampled"
    is_integer: bool
    stages: int
    scenarios: int


class HardInstance(NamedTuple):
    arguments: list[str]
    optimum: tuple[float, float] | None  # its lower and upper end, if any are known
    is_integer: bool


def hard_instances() -> dict[str, HardInstance]:
    found = {}
    for row in _rows("hard.csv"):
        sample = ["--sample", row["sample"]] if row["sample"] else []
        low, high = row["optimum_low"], row["optimum_high"]
        optimum = (float(low), float(high)) if low and high else None
        found[row["name"]] = HardInstance(_files(row) + sample, optimum, row["integer"] == "yes")
    return found


def instances() -> dict[str, Instance]:
    return {row["name"]: _instance(row) for row in _rows("references.csv")}


def _rows(name: str) -> list[dict[str, str]]:
    table = FOLDER / name
    if not table.exists():
        raise SystemExit(f"{table} is missing; set DISTSP_INSTANCES to the instances' folder")
    with table.open() as file:
        return list(csv.DictReader(file))


def instance(name: str) -> Instance:
    known = instances()
    if name not in known:
        raise SystemExit(f"references.csv has no {name}; it has {', '.join(known)}")
    return known[name]


def compiled(arguments: list[str]) -> "CompiledProblem":
    """On one process, from the words of a command line."""
    from distsp.cli.arguments import parse
    from distsp.loading import open_source
    from distsp.parallel.communicator import Communicator
    from distsp.run.preparation import prepare
    from distsp.timing import Timers

    request = parse(arguments)
    assert not isinstance(request, str)
    source = open_source(request.problem, request.parameters)
    return prepare(source, request.options, Communicator(Timers()))


def read_smps(files: Sequence[Path], sample: int | None = None, seed: int = 0) -> "CompiledProblem":
    """On one process, and with nothing done to it afterwards."""
    from distsp.formats.smps.read import SmpsSource
    from distsp.parallel.communicator import Communicator
    from distsp.timing import Timers
    from distsp.transforms.sampling import Draw

    return SmpsSource(files).compile(Communicator(Timers()), Draw(sample, seed))


def target_gap(name: str) -> float:
    """DCAP and sizes have duality gaps, which no decomposition closes."""
    return 5e-3 if name.startswith(("dcap", "sizes")) else 1e-4


def _files(row: dict[str, str]) -> list[str]:
    return [str(FOLDER.resolve() / row[kind]) for kind in ("core", "time", "stoch")]


def _instance(row: dict[str, str]) -> Instance:
    flags = ["--maximize"] * (row["sense"] == "max")
    optimum = float(row["optimum_high"]), float(row["optimum_low"])
    shape = int(row["stages"]), int(float(row["scenarios"]))
    return Instance(_files(row) + flags, *optimum, row["size"], row["integer"] == "yes", *shape)
