"""Each contender's best set-up for a course. All have the same limit, and up to two cores."""

import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from distsp.formats.text import read_text
from scaling_studies.instances import compiled
from scaling_studies.peers import extensive_form
from scaling_studies.peers.extensive_form import Verdict
from scaling_studies.race.courses import GAP, Course
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import OUT_OF_MEMORY, Contender, first_to_finish
from scaling_studies.runs import launched

RANKS, REPEATS, REPEATED_UNDER_SECONDS = 2, 3, 10
GRACE = 5.0  # seconds after the limit, in which a contender can tell its gap
MOST_MODELS = 100_000  # scenarios that Pyomo, or a stoch file, can be asked to hold
RHO = {"sslp": 15, "dcap": 50}  # about the best for FW-PH, from our own study of ρ
GAP_IN_TRACE = re.compile(r"(-?[\d.]+)%")
SOLVERS = {  # the likeliest to finish come first, since they stop the others
    "LP": ("PIQP", "HiGHS HiPO", "HiGHS", "HiGHS IPX", "SCIP"),
    "QP": ("PIQP", "HiGHS"),
    "MILP": ("HiGHS", "SCIP"),
}
MPISPPY = "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"
MODULE = "--module-name", "mpisppy.tests.examples.aircond", "--branching-factors", "10 10 10"
MODULE_FLAGS = (  # this ρ did better than 0.1 and 1
    "--solver-name gurobi_persistent --default-rho 0.01 --lagrangian --xhatshuffle "
    "--stage2-ef-solver-name appsi_highs"
)


class Finish(NamedTuple):
    """How a contender has ended."""

    outcome: str  # a lap's, or "wrong" by a known optimum
    seconds: float  # the limit, unless it has finished
    gap: float
    method: str
    megabytes: float

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The lesser is the better."""
        return self.outcome not in ("finished", "stopped"), self.seconds, self.gap


def distsp_finish(name: str, course: Course, limit: float) -> Finish:
    """A quick run is the median of several. A wrong answer stops the race."""
    ours = distsp_contender("", RANKS, *course.arguments, "--time-limit", str(limit))

    def once() -> Finish:
        lap = first_to_finish([ours._replace(has_won=lambda _: True)], limit + GRACE)
        if '{"status"' not in lap.output:
            return Finish(lap.outcome, limit, math.inf, "", lap.megabytes)
        summary = summary_of(lap.output)
        if course.optimum and summary["gap"] is not None:
            require_bracket(name, summary, *course.optimum)
        is_done = summary["status"] == "optimal" and lap.seconds <= limit
        gap = math.inf if summary["gap"] is None else summary["gap"]
        ending = ("finished", lap.seconds) if is_done else ("stopped", limit)
        return Finish(*ending, gap, summary["phases"]["bound"] or "", lap.megabytes)

    runs = [once()]
    runs += [once() for _ in range(REPEATS - 1) if runs[0].seconds < REPEATED_UNDER_SECONDS]
    return sorted(runs, key=lambda it: it.rank)[len(runs) // 2]


def mpisppy_finish(name: str, course: Course, limit: float) -> Finish | None:
    if course.is_module:
        ranks, method = 3, "PH"
        flags = [*MODULE, *MODULE_FLAGS.split()]
    elif count := _listed_scenarios(course):
        ranks, method, hub = RANKS, "L-shaped", "--lshaped-hub --xhatlshaped"
        if course.kind == "MILP":
            method, hub = "FW-PH", f"--fwph-hub --xhatshuffle --default-rho {RHO.get(name[:4], 1)}"
        model = f"--module-name scaling_studies.race.mpisppy_model --reference {name}"
        flags = f"{model} --num-scens {count} --solver-name highs {hub}".split()
    else:
        return None
    limits = f"--rel-gap {GAP} --max-iterations 100000 --max-solver-threads 1".split()
    command = launched(ranks, *MPISPPY, *flags, *limits)
    lap = first_to_finish([Contender("", command, lambda _: True)], limit)
    gap = abs(float((GAP_IN_TRACE.findall(lap.output) or ["inf"])[-1])) / 100
    if lap.outcome == "finished" and gap <= 1.05 * GAP:  # it prints few digits
        return Finish("finished", lap.seconds, gap, method, lap.megabytes)
    outcome = "stopped" if lap.outcome == "finished" else lap.outcome
    return Finish(outcome, limit, gap, method, lap.megabytes)


def scip_benders_finish(name: str, course: Course, limit: float) -> Finish | None:
    """It gets the instance's own files, and if those fail the ones that distsp writes."""
    if not _listed_scenarios(course):
        return None
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"problem.{end}") for end in ("cor", "tim", "sto")]
        (listing := Path(folder, "problem.smps")).write_text(
            "".join(f"{it.name}\n" for it in files)
        )
        if len(course.arguments) == len(files):
            for file, source in zip(files, course.arguments, strict=True):
                file.write_text(read_text(Path(source)))
            found = _solver_finish("Benders", course, limit, "scip_benders", str(listing))
            if found.outcome not in ("failed", "wrong"):
                return found
        convert = sys.executable, "-m", "distsp", "convert", *course.arguments, str(files[0])
        subprocess.run([*convert, "--overwrite"], check=True, capture_output=True)
        return _solver_finish("Benders", course, limit, "scip_benders", str(listing))


def extensive_finish(name: str, course: Course, limit: float) -> Finish | None:
    """The best solver's. Two run at a time, and none for longer than another has needed."""
    if not course.has_tree:
        return None
    if course.is_module:
        return _module_extensive_finish(limit)
    found: list[Finish] = []
    with tempfile.TemporaryDirectory() as folder:
        extensive_form.write(course.arguments, path := Path(folder, "form.npz"))

        def run(solver: str) -> None:
            def allowed() -> float:
                return min(
                    [it.seconds for it in found if it.outcome == "finished"], default=math.inf
                )

            found.append(
                _solver_finish(
                    solver, course, limit, "extensive_form", str(path), solver, cutoff=allowed
                )
            )

        with ThreadPoolExecutor(RANKS) as pool:
            list(pool.map(run, (it for it in SOLVERS[course.kind] if it in extensive_form.SOLVERS)))
    return min(found, key=lambda it: it.rank)


def _module_extensive_finish(limit: float) -> Finish:
    """By mpi-sppy, since building the Pyomo models is most of the work, and nobody can skip it."""
    command = launched(1, *MPISPPY, *MODULE, "--EF", "--EF-solver-name", "appsi_highs")
    lap = first_to_finish([Contender("", command, lambda it: "EF objective" in it)], limit)
    ending = (lap.seconds, 0.0) if lap.outcome == "finished" else (limit, math.inf)
    return Finish(lap.outcome, *ending, "HiGHS", lap.megabytes)


def _solver_finish(
    method: str,
    course: Course,
    limit: float,
    module: str,
    *arguments: str,
    cutoff: Callable[[], float] = lambda: math.inf,
) -> Finish:
    command = (
        sys.executable,
        "-m",
        f"scaling_studies.peers.{module}",
        *arguments,
        str(GAP),
        str(limit),
    )
    grace = GRACE * (
        course.kind == "MILP" or module == "scip_benders"
    )  # the others have no gap to tell
    lap = first_to_finish(
        [Contender(method, command, lambda _: True)], lambda: min(limit + grace, cutoff())
    )
    if lap.outcome == OUT_OF_MEMORY:
        return Finish(lap.outcome, limit, math.inf, method, lap.megabytes)
    verdict = Verdict.from_output(lap.output)
    outcome = "stopped" if lap.outcome == "stopped" or lap.seconds > limit else "failed"
    outcome = "finished" if verdict.is_solved and lap.seconds <= limit else outcome
    if course.optimum:
        slack = 2 * GAP * abs(course.optimum[1])
        is_wrong = (
            verdict.bound > course.optimum[1] + slack
            or verdict.objective < course.optimum[0] - slack
        )
        outcome = "wrong" if is_wrong else outcome
    seconds = lap.seconds if outcome == "finished" else limit
    return Finish(outcome, seconds, verdict.gap, method, lap.megabytes)


def _listed_scenarios(course: Course) -> int:
    """Zero unless the decomposing peers can take the course."""
    count = compiled(course.arguments).tree.scenarios if course.stages == 2 else 0
    return count if count <= MOST_MODELS else 0


OURS = "distsp"
ON_ONE_CORE = ("SCIP's Benders",)  # so that two courses can run side by side
CONTENDERS: dict[str, Callable[[str, Course, float], Finish | None]] = {
    OURS: distsp_finish,
    "mpi-sppy": mpisppy_finish,
    "SCIP's Benders": scip_benders_finish,
    "Extensive form": extensive_finish,
}
