"""Convex quadratic constraints, checked and factored."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.models.flat import CONTINUOUS, Column, FlatModel, Row
from distsp.problem.model import HELPER, CompiledProblem
from distsp.problem.stage import QuadraticRow, StageTemplate

EIGENVALUE_TOLERANCE = 1e-10  # of the largest
ROOT = ":root"  # in the name of a column whose square is part of a row


def quadratic_row(row: int, name: str, first: Ints, second: Ints, values: Floats) -> QuadraticRow:
    """The row of the products values · u[first] · u[second], whose sum must be convex."""
    columns, at = np.unique([first, second], return_inverse=True)
    matrix = np.zeros((len(columns),) * 2)
    np.add.at(matrix, tuple(at.reshape(2, -1)), values)
    eigenvalues, vectors = np.linalg.eigh(matrix + matrix.T)
    noise = EIGENVALUE_TOLERANCE * np.abs(eigenvalues).max(initial=0.0)
    if (eigenvalues < -noise).any():
        raise InputError(f"constraint {name} is quadratic and not convex")
    kept = eigenvalues > noise
    return QuadraticRow(row, columns, (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T)


def with_lifted_rows(model: FlatModel) -> FlatModel:
    """Each quadratic row becomes half a sum of squares of new columns, which linear rows define.
    What is random in it is then linear, and `with_squares` puts the squares back."""
    columns, rows, ties = list[Column](), list[Row](), list[tuple[int, int, float]]()
    for row, products in model.row_products.items():
        name = model.row_names[row]
        _, used, factor = quadratic_row(row, name, *products)
        for k, weights in enumerate(factor):
            own, label = len(model.column_names) + len(columns), f"{HELPER}{name}{ROOT}{k}"
            terms = dict(zip(used[weights != 0].tolist(), weights[weights != 0], strict=True))
            columns.append(Column(label, -np.inf, np.inf, CONTINUOUS))
            rows.append(Row(label, 0.0, 0.0, terms | {own: -1.0}))
            ties.append((row, own, 0.0))  # so that the row comes in no earlier stage
    if not model.row_products:
        return model
    model = model.extended(columns, rows)
    return replace(model, matrix=model.matrix.with_more(ties), row_products={})


def with_squares(problem: CompiledProblem) -> CompiledProblem:
    roots = defaultdict[str, list[int]](list)
    for j, name in enumerate(it for stage in problem.stages for it in stage.column_names):
        if name.startswith(HELPER) and ROOT in name:
            roots[name.removeprefix(HELPER).rpartition(ROOT)[0]].append(j)

    def curved(stage: StageTemplate) -> StageTemplate:
        own = ((i, roots[name]) for i, name in enumerate(stage.row_names) if name in roots)
        rows = tuple(QuadraticRow(i, np.array(at), np.eye(len(at))) for i, at in own)
        return replace(stage, quadratic_rows=rows)

    return replace(problem, stages=list(map(curved, problem.stages))) if roots else problem
