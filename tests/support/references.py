"""Public instances with known optima. They are not part of the project, and are read in place."""

import csv
import os
from pathlib import Path

import pytest

from tests.support.running import ROOT

FOLDER = Path(os.environ.get("DISTSP_INSTANCES", ROOT.parent / "shared" / "smps"))
TABLE = FOLDER / "references.csv"
ROWS = (
    {r["name"]: r for r in csv.DictReader(TABLE.read_text().splitlines())} if TABLE.exists() else {}
)
needs_instances = pytest.mark.skipif(not ROWS, reason=f"no public instances at {FOLDER}")

# Extensive-form optima of example:aircond with seed 0, from an independent model of it.
AIRCOND = {
    "3,3,2": 658.002085,
    "10,5,5,4": 880.270918,
    "10,25,10,4": 909.210216,
    "100,25,10,4": 1120.769565,
}
# Extensive-form optima of example:simplex-qp with seed 0, by stages, size, outcomes and convexity.
SIMPLEX_QP = {
    (3, 50, 2, 1): 376.557161,
    (5, 50, 2, 0.1): 354.232220,
    (3, 10, 3, 100): 548.105024,
    (4, 20, 3, 1000): 10244.760863,
}
# Parameters at which the integer examples' extensive forms solve at once.
SMALL_EXAMPLES = {
    "sslp": {"servers": 3, "clients": 8, "scenarios": 6},
    "dcap": {"tasks": 2, "periods": 2, "scenarios": 8},
    "cap": {"facilities": 5, "customers": 6, "scenarios": 6},
}


def arguments_for(name):
    row = ROWS[name]
    files = [FOLDER / row[role] for role in ("core", "time", "stoch")]
    return [*files, "--maximize"] if row["sense"] == "max" else files
