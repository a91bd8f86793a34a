"""The race's problems."""

import importlib.util
from pathlib import Path
from typing import NamedTuple

from scaling_studies.instances import FOLDER, hard_instances, instances

GAP = 1e-4
SMALL = "4node-16", "stormg2-125", "sslp_5_25-50"  # so that mpi-sppy has rows that it can finish


class Course(NamedTuple):
    arguments: list[str]  # distsp's
    kind: str  # "LP", "MILP" or "QP"
    optimum: tuple[float, float] | None = None  # its lower and upper end
    stages: int = 2
    has_tree: bool = True  # that can be listed, which every peer needs

    @property
    def is_module(self) -> bool:
        return self.has_tree and self.arguments[0].endswith(".py")


def courses() -> dict[str, Course]:
    """The continuous ones come first."""
    found = {
        name: Course(it.arguments, _kind(it.is_integer), (it.least, it.optimum), it.stages)
        for name, it in instances().items()
        if it.size == "large" or name in SMALL
    }
    for name, hard in hard_instances().items():
        flags = ["--maximize"] * name.startswith("saphir")  # which its file leaves out
        found[name] = Course(hard.arguments + flags, _kind(hard.is_integer), hard.optimum)
    million = ["example:aircond", "-pbranching=1000,25,10,4"]
    found["aircond-1m"] = Course(million, "QP", (1155.379569, 1155.379571), 5)
    found["hydro"] = Course(["example:hydro"], "QP", stages=24)
    if (package := importlib.util.find_spec("mpisppy")) and package.origin:
        module = str(Path(package.origin).parent / "tests" / "examples" / "aircond.py")
        found["aircond-module"] = Course([module, "-pbranching_factors=10,10,10"], "LP", stages=4)
    brazil = str(FOLDER.resolve().parent / "models" / "brazil" / "model.py")
    found["brazil"] = Course([brazil], "LP", stages=120, has_tree=False)
    return dict(sorted(found.items(), key=lambda it: (it[1].kind == "MILP", it[0].lower())))


def _kind(is_integer: bool) -> str:
    return "MILP" if is_integer else "LP"
