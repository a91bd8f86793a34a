"""Any two-stage course as an mpi-sppy module. Its own SMPS reader takes only SCENARIOS files,
and reads the core again for each scenario."""

from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node
from pyomo.core.expr import LinearExpression

from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import assemble_unweighted
from scaling_studies.instances import compiled
from scaling_studies.race.courses import courses


@cache
def problem_of(name: str) -> CompiledProblem:
    return compiled(courses()[name].arguments)


def inparser_adder(cfg: Any) -> None:
    cfg.num_scens_required()
    cfg.add_to_config("reference", description="its name", domain=str, default=None)


def kw_creator(cfg: Any) -> dict[str, str]:
    return {"reference": cfg.reference}


def scenario_names_creator(count: int, start: int | None = None) -> list[str]:
    return [f"scen{k}" for k in range(start or 0, (start or 0) + count)]


def scenario_creator(name: str, reference: str) -> Any:
    problem, number = problem_of(reference), int(name.removeprefix("scen"))
    program, model = assemble_unweighted(problem, number), pyo.ConcreteModel(name)
    lower, upper, row_lower, row_upper = (
        [limit if np.isfinite(limit) else None for limit in limits[0].tolist()]
        for limits in (program.lower, program.upper, program.row_lower, program.row_upper)
    )

    def domain(_: Any, j: int) -> Any:
        if not program.integer[j]:
            return pyo.Reals
        return pyo.Binary if (lower[j], upper[j]) == (0, 1) else pyo.Integers

    model.x = pyo.Var(range(len(lower)), domain=domain, bounds=lambda _, j: (lower[j], upper[j]))
    x, matrix = list(model.x.values()), program.matrix.member(0).tocsr()

    def linear(values: Any, columns: Any) -> Any:
        return LinearExpression(linear_coefs=values.tolist(), linear_vars=[x[j] for j in columns])

    def row(_: Any, i: int) -> Any:
        own = slice(*matrix.indptr[i : i + 2])
        body = linear(matrix.data[own], matrix.indices[own])
        return (
            body == row_lower[i]
            if row_lower[i] == row_upper[i]
            else (row_lower[i], body, row_upper[i])
        )

    model.rows = pyo.Constraint(np.flatnonzero(np.diff(matrix.indptr)).tolist(), rule=row)
    cost, first = program.cost[0], problem.stages[0].columns
    used = np.flatnonzero(cost)
    model.cost = pyo.Objective(expr=linear(cost[used], used) + float(program.constant[0, 0]))
    attach_root_node(model, linear(cost[:first], range(first)), x[:first])
    model._mpisppy_probability = float(problem.tree.probabilities(1, np.array([number]))[0])
    return model


def scenario_denouement(rank: int, name: str, scenario: Any) -> None:
    """mpi-sppy requires one."""
