"""Running distsp in this process, or as a user would."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.parallel.communicator import Communicator
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.interface import SolverSettings
from distsp.timing import Timers

ROOT = Path(__file__).parents[2]
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
HANG_SECONDS = 300


def solved(problem, **options):
    return solve(problem, Options(**options), Communicator(Timers()), Log(None))


def optimum(problem):
    summary = solved(problem, method="ef", gap=1e-7).summary()
    assert summary["status"] == "optimal"
    return summary["objective"]


def python(*arguments, ranks=1, **keywords):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=HANG_SECONDS, **keywords)


def distsp(*arguments, ranks=1, **keywords):
    return python("-m", "distsp", *arguments, ranks=ranks, **keywords)


def summary_of(*arguments, ranks=1, exit_code=0, **keywords):
    done = distsp(*arguments, "--json", ranks=ranks, **keywords)
    assert done.returncode == exit_code, done.stderr
    return json.loads(done.stdout)


def summaries_of(commands, ranks):
    """Many commands in one launch, since starting the ranks takes longer than most solves."""
    words = json.dumps([[*map(str, command), "--json"] for command in commands])
    done = python(Path(__file__).with_name("in_turn.py"), words, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_brackets(summary, truth, tolerance=1e-7):
    sign, slack = (1 if summary["sense"] == "min" else -1), tolerance * max(1, abs(truth))
    assert sign * summary["bound"] <= sign * truth + slack
    assert sign * summary["objective"] >= sign * truth - slack


def context_of(problem, **settings):
    comm = Communicator(Timers())
    solver = SolverSettings(timers=comm.timers, **settings)
    return Context(problem, comm, solver, Certificate(problem, comm))
