"""The race's problems, and each contender's best set-up for them."""

import importlib.util
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from scaling_studies.instances import Instance, instances, target_gap
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import Contender, Lap, first_to_finish
from scaling_studies.runs import launched

RANKS, REPEATS, REPEATED_UNDER_SECONDS = 2, 3, 10
MOST_MODELS = 100_000  # scenarios that Pyomo, or an MPS file, can be asked to hold
RHO = {"sslp": 15, "dcap": 50}  # about the best for FW-PH, from our own study of ρ
GAP_IN_TRACE = re.compile(r"(-?[\d.]+)%")


class Course(NamedTuple):
    arguments: list[str]  # distsp's
    gap: float
    kind: str  # "LP", "MILP" or "QP"
    scenarios: int
    optimum: tuple[float, float] | None
    mpisppy: tuple[int, list[str]] | None  # its ranks and flags, where it can run


def courses() -> dict[str, Course]:
    found = {
        name: _reference(name, row) for name, row in instances().items() if row.size == "large"
    }
    million = ["example:aircond", "-pbranching=1000,25,10,4"]
    found["aircond-1m"] = Course(million, 1e-4, "QP", 10**6, (1155.379569, 1155.379571), None)
    found["hydro"] = Course(["example:hydro"], 1e-3, "QP", 0, None, None)
    if (package := importlib.util.find_spec("mpisppy")) and package.origin:
        module = str(Path(package.origin).parent / "tests" / "examples" / "aircond.py")
        flags = (
            "--module-name mpisppy.tests.examples.aircond --solver-name gurobi_persistent "
            "--default-rho 0.01 --lagrangian --xhatshuffle --stage2-ef-solver-name appsi_highs"
        )
        peer = 3, [*flags.split(), "--branching-factors", "10 10 10"]
        ours = [module, "-pbranching_factors=10,10,10"]
        found["aircond-module"] = Course(ours, 1e-4, "LP", 1000, None, peer)
    return found


def distsp_lap(name: str, course: Course, limit: float) -> Lap:
    """A quick run is the median of several."""
    ours = distsp_contender("auto", RANKS, *course.arguments, "--gap", str(course.gap))
    laps = [first_to_finish([ours], limit)]
    if laps[0].seconds < REPEATED_UNDER_SECONDS:
        laps += [first_to_finish([ours], limit) for _ in range(REPEATS - 1)]
    lap = sorted(laps, key=lambda lap: lap.seconds)[len(laps) // 2]
    if lap.outcome != "finished":
        return lap
    summary = summary_of(lap.output)
    if course.optimum:
        require_bracket(name, summary, *course.optimum)
    return lap._replace(label=summary["phases"]["bound"])


def mpisppy_lap(name: str, course: Course, limit: float) -> Lap | None:
    if not course.mpisppy:
        return None
    ranks, flags = course.mpisppy
    limits = f"--rel-gap {course.gap} --max-iterations 100000 --max-solver-threads 1".split()
    command = launched(ranks, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders", *flags, *limits)
    contender = Contender("", command, lambda output: _last_gap(output) <= 1.05 * course.gap)
    lap = first_to_finish([contender], limit)
    gap = _last_gap(lap.output)
    return lap._replace(label=f"gap {gap:.2%}" if math.isfinite(gap) else "no gap")


def extensive_lap(name: str, course: Course, limit: float) -> Lap:
    """The quickest solver. Two run side by side, one on each core, and a third after them."""
    solvers = {"LP": ("HiGHS", "PIQP"), "MILP": ("HiGHS",), "QP": ("PIQP",)}[course.kind]
    flags = *course.arguments, "--gap", str(course.gap), "--method", "ef", "--solver"
    lap = first_to_finish([distsp_contender(s, 1, *flags, s.lower()) for s in solvers], limit)
    # The third reads an MPS file, which would spare it the building of a module's models.
    is_module = course.arguments[0].endswith(".py")
    if course.kind != "LP" or course.scenarios > MOST_MODELS or is_module:
        return lap
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "whole.mps"))
        convert = sys.executable, "-m", "distsp", "convert", *course.arguments, path
        subprocess.run(convert, check=True, stdout=subprocess.DEVNULL)
        command = (
            sys.executable,
            "-m",
            "scaling_studies.peers.highs_extensive_form",
            path,
            "ipm",
            "inf",
        )
        interior = Contender("HiGHS IPM", command, lambda output: math.isfinite(float(output)))
        third = first_to_finish([interior], limit if lap.outcome == "failed" else lap.seconds)
    return third if third.outcome == "finished" or lap.outcome == "failed" else lap


def _reference(name: str, row: Instance) -> Course:
    peer = None
    if row.stages == 2 and row.scenarios <= MOST_MODELS:
        method = "--lshaped-hub --xhatlshaped"
        if row.is_integer:
            method = f"--fwph-hub --xhatshuffle --default-rho {RHO.get(name[:4], 1)}"
        model = f"--module-name scaling_studies.race.mpisppy_model --reference {name}"
        peer = RANKS, f"{model} --num-scens {row.scenarios} --solver-name highs {method}".split()
    kind, optimum = "MILP" if row.is_integer else "LP", (row.least, row.optimum)
    return Course(row.arguments, target_gap(name), kind, row.scenarios, optimum, peer)


def _last_gap(output: str) -> float:
    return abs(float((GAP_IN_TRACE.findall(output) or ["inf"])[-1])) / 100
