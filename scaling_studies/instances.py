"""The public instances that `references.csv` lists, in the folder `DISTSP_INSTANCES`."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(os.environ.get("DISTSP_INSTANCES", Path(__file__).parents[2] / "shared" / "smps"))


class Instance(NamedTuple):
    arguments: list[str]  # core, time and stoch file, then any flag
    optimum: float  # the upper end, where only an interval is known
    least: float  # and its lower end


def instance(name: str) -> Instance:
    table = FOLDER / "references.csv"
    if not table.exists():
        raise SystemExit(f"{table} is missing; set DISTSP_INSTANCES to the instances' folder")
    with table.open() as file:
        row = next(row for row in csv.DictReader(file) if row["name"] == name)
    files = [str(FOLDER / row[kind]) for kind in ("core", "time", "stoch")]
    flags = ["--maximize"] * (row["sense"] == "max")
    return Instance(files + flags, float(row["optimum_high"]), float(row["optimum_low"]))
