"""Candidates for the first stage of an integer problem, near a target or near the best so far."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.feasibility import node_program
from distsp.problem.derived import projection
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver

STEPS = (0.16, 0.04, 0.01, 0.0025)  # of a continuous column's size
PULL = 1e3  # the price of missing the target, in units of the root's largest cost


def nearest_root(problem: CompiledProblem, target: Floats, settings: SolverSettings) -> Floats:
    """A decision for the root: linking columns near `target`, the others at least cost.

    NaN if there is none.
    """
    stage, cost = problem.stages[0], problem.first_scenario[0].cost[0]
    own = node_program(problem, 0, 0, np.zeros((0, stage.columns + 1))).at(np.zeros((1, 0)))
    nearest = projection(own, target[None, :])
    pull = np.zeros(stage.rows + stage.columns)
    pull[stage.rows + problem.linking_columns[0]] = PULL * (np.abs(cost).max() or 1.0)
    program = replace(
        nearest,
        cost=np.concatenate([cost, pull, pull])[None, :],
        integer=np.append(stage.integer, np.zeros(2 * len(pull), bool)),
    )
    exact = replace(settings, gap=0.0)  # the pull dwarfs the costs, so any gap would hide them
    found = Solver(exact).solve(program, expected=list(Status))
    return found.x[0, : stage.columns] + (0.0 if np.isfinite(found.objective[0]) else np.nan)


def neighbours(problem: CompiledProblem, best: Floats) -> Iterator[Floats]:
    """Targets for a pattern search, from long moves to short. `best` may change in between."""
    values, integer = problem.first_scenario[0], problem.stages[0].integer
    linking, lower, upper = problem.linking_columns[0], values.lower[0], values.upper[0]
    continuous = linking[~integer[linking]]

    def moved(*changes: tuple[int, float]) -> Floats:
        target = best.copy()
        for column, change in changes:
            target[column] += change
        return np.clip(target, lower, upper)

    for column in linking[integer[linking]].tolist():
        yield from (moved((column, change)) for change in (1, -1))
    for column in continuous[np.isfinite(lower[continuous])].tolist():
        yield moved((column, -np.inf))  # which may save a fixed charge
    for step in STEPS:
        length = step * (np.abs(best[continuous]).max(initial=0.0) or 1.0)
        for column in continuous.tolist():
            yield from (moved((column, change)) for change in (length, -length))
