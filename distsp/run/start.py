"""Starting from a decision or an earlier run, of a model whose data may have changed since."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.errors import InputError, suggestion, warn
from distsp.formats.decisions import Decision, is_run_file, read_decision
from distsp.formats.run_file import reading
from distsp.heuristics.nearest import nearest_first_stage
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.run.resume import SavedRun
from distsp.solvers.interface import MilpLimits
from distsp.subproblems.branches import Branches, largest_branch
from distsp.transforms.scaling import column_units

MOST_COLUMNS = 200_000  # of a branch. A larger one is no quicker to solve than the method's start.
BRIEF = MilpLimits(nodes=200)  # the method will improve on a first policy


class Start(NamedTuple):
    values: Floats  # of the root's columns, in the user's units, and NaN where not given
    run: SavedRun | None  # if it has the same columns and nodes


def open_start(given: Path | Decision, problem: CompiledProblem, comm: Communicator) -> Start:
    """The decision or the earlier run in a file. Collective."""
    values, is_alike = np.zeros(0), False
    with comm.agreeing_on_errors():
        if comm.is_first:
            decision = given if isinstance(given, Decision) else read_decision(given)
            values = _by_column(dict(decision.values), problem)
            is_alike = (
                isinstance(given, Path) and is_run_file(given) and _has_shape_of(given, problem)
            )
    values, is_alike = comm.broadcast((values, is_alike))
    run = SavedRun.open(given, None, comm) if is_alike and isinstance(given, Path) else None
    return Start(values, run and replace(run, is_trusted=False))


def nearest_root(start: Start, problem: CompiledProblem, context: Context) -> Floats | None:
    """The nearest first stage that meets its own constraints now, in the context's units."""
    units = column_units(problem, context.problem)[: len(start.values)]
    return nearest_first_stage(start.values / units, context)


def offer_first_policy(root: Floats, context: Context) -> None:
    problem, comm, run = context.problem, context.comm, context.solver
    certificate = context.certificate
    is_plain = not (
        problem.has_quadratic_rows or problem.has_separable_terms or problem.nested_risk
    )
    if problem.tree.stages == 1 or not is_plain or problem.why_not_enumerable(comm.size):
        return
    columns = problem.total(lambda stage: stage.columns) / problem.tree.scenarios
    if problem.tree.stages == 2 or largest_branch(problem.tree) * columns <= MOST_COLUMNS:
        with comm.timers.measure("incumbent"):
            branches = Branches(problem, comm, run)
            certificate.offer_policy(
                branches.policy(root, branches.solve(root, BRIEF)), "the start"
            )


def _by_column(values: dict[str, float], problem: CompiledProblem) -> Floats:
    """A model may have gained or lost variables, but a start that fits none is a mistake."""
    names = problem.stages[0].column_names
    unknown = sorted(values.keys() - set(names), key=str)
    hint = suggestion(str(unknown[0]), problem.decision_names) if unknown else ""
    if len(unknown) == len(values):
        raise InputError(f"the start names no first-stage variable of {problem.name}{hint}")
    if unknown:
        warn(
            f"{len(unknown):,} of the start's values are left out, since {unknown[0]} is no "
            f"first-stage variable{hint}"
        )
    return np.array([values.get(name, np.nan) for name in names])


def _has_shape_of(path: Path, problem: CompiledProblem) -> bool:
    with reading(path) as file:
        summary, stages = json.loads(file["summary"][()]), file["stages"]
        if (summary["stages"], summary["sense"]) != (problem.tree.stages, problem.sense):
            return False
        for t, stage in enumerate(problem.stages):
            own = stages[str(t + 1)]
            if "solution" not in own or own["columns"].asstr()[:].tolist() != list(
                stage.column_names
            ):
                return False
            nodes = np.arange(len(own["parent"]))
            if len(nodes) != problem.tree.counts[t] or not problem.has_tree:
                return False
            if t and not np.array_equal(own["parent"][:], problem.tree.parents(t, nodes)):
                return False
    return True
