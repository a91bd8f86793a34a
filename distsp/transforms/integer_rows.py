"""Rows of integer columns alone, such as a budget for projects, which must hold to rounding.

A solver's tolerance lets it exceed a budget of 1e9 by a cent. Written out digit by digit, with an
integer carry from each digit to the next, the row has only small whole numbers, which it cannot.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import loosest_bounds
from distsp.problem.stage import StageTemplate, Values
from distsp.sparse import SparseStack
from distsp.transforms.widening import Widening, with_new_rows

BASE, DIGITS = 2.0**10, 7  # 70 bits, so that only terms a millionth of the largest are rounded
MOST_CARRIED = 2.0**30  # a carry is at most the sum of the columns, and solvers need a bound
NOISE = 1e-9  # in the user's units: what a limit may carry from an earlier solve's values
SAFE = 1e5  # whole numbers up to this size leave no room within any tolerance


class Side(NamedTuple):
    stage: int
    row: int
    sign: int  # 1 for the upper limit, and −1 for the lower


def integer_rows(problem: CompiledProblem, t: int) -> Bools:
    stage, (rows, columns) = problem.stages[t], problem.stages[t].matrix
    is_integer = np.concatenate([own.integer for own in problem.stages[: t + 1]])
    is_entry = stage.template.matrix != 0
    is_entry[stage.varying.get("matrix", [])] = True
    found = np.bincount(rows[is_entry], minlength=stage.rows) > 0
    found[rows[is_entry & ~is_integer[columns]]] = False
    found[[curved.row for curved in stage.quadratic_rows]] = False
    return found


def fragile_rows(problem: CompiledProblem, t: int) -> Ints:
    """The integer rows that a solver might miss."""
    stage, is_fragile = problem.stages[t], np.zeros(problem.stages[t].rows, bool)
    for name in ("matrix", "row_lower", "row_upper"):
        numbers = np.nan_to_num(getattr(stage.template, name), posinf=0.0, neginf=0.0)
        is_odd = (numbers % 1 != 0) | (np.abs(numbers) > SAFE)
        is_odd[stage.varying.get(name, [])] = True
        is_fragile[stage.matrix.rows[is_odd] if name == "matrix" else is_odd] = True
    return np.flatnonzero(is_fragile & integer_rows(problem, t))


def rounding_of(matrix: SparseStack, x: Floats) -> Floats:
    """How far each row's sum at x may be off, by the last digits of its data and additions."""
    terms = matrix.with_values(np.ones((1, len(matrix.rows)))).times((x != 0).astype(float))
    return (1 + terms / 2) * np.finfo(float).eps * matrix.absolute.times(np.abs(x))


def noise_of(problem: CompiledProblem, t: int) -> Floats:
    """How far each row's limit may be off. It is less in a row whose entries are all below one."""
    stage, largest = problem.stages[t], np.zeros(problem.stages[t].rows)
    np.maximum.at(largest, stage.matrix.rows, np.abs(stage.template.matrix))
    return NOISE * np.minimum(largest, 1 / problem.row_units[t])


def with_digit_rows(problem: CompiledProblem, sides: Collection[Side]) -> CompiledProblem:
    """Each stage's carries follow its own columns. Policies are judged by these very costs."""
    slacks = {side: noise_of(problem, side.stage)[side.row] / 2 for side in sides}
    problem = replace(problem, risk=None, origin=None, units=None)
    for side in sorted(sides):
        problem = _with_digits(problem, side, slacks[side])
    return problem


def _with_digits(problem: CompiledProblem, side: Side, slack: float) -> CompiledProblem:
    t, old, counts = side.stage, problem.stages[side.stage], np.zeros(len(problem.stages), int)
    counts[t], name = DIGITS - 1, f"{old.row_names[side.row]}:{side.sign:+}"
    widening, at = Widening(problem, counts.tolist()), np.flatnonzero(old.matrix.rows == side.row)
    used, digits = old.matrix.columns[at], np.arange(DIGITS)
    lower, upper = (it[used] for it in loosest_bounds(problem))
    signs = (lower >= 0) * 1.0 - (upper <= 0)
    reach = min(np.maximum(-lower, upper).sum() + 2, MOST_CARRIED)
    names = [[f"{name}:carry{k}" for k in range(count)] for count in counts]
    stages = [widening.stage(s, own, np.zeros(len(own)), -reach) for s, own in enumerate(names)]
    stages[t].template.upper[old.columns :], stages[t].integer[old.columns :] = reach, True
    entries, limits = _digits(Values(*(it[None] for it in old.template)), side, slack, at, signs)
    # Each digit takes the carry from the one after it, and passes one on in units of BASE.
    carries = widening.ends[t] - counts[t] + digits[:-1]
    pattern = (
        np.concatenate([digits.repeat(len(at)), digits[:-1], digits[1:]]),
        np.concatenate([np.tile(widening.placed[used], DIGITS), carries, carries]),
        np.concatenate([entries[0], np.repeat([1.0, -BASE], DIGITS - 1)]),
    )
    labels, free = [f"{name}:digit{k}" for k in digits], np.full(DIGITS, -np.inf)
    stages[t] = with_new_rows(stages[t], labels, free, limits[0], pattern)
    field, no_limit = "row_upper" if side.sign > 0 else "row_lower", side.sign * np.inf
    freed = getattr(stages[t].template, field)
    freed[side.row] = no_limit  # since solvers also cut off good points by such a row
    places = {
        "matrix": len(old.matrix.rows) + np.arange(entries.size),
        "row_upper": old.rows + digits,
    }
    if is_random := _is_random(old, side, at):
        varying = {it: np.append(old.varying.get(it, digits[:0]), places[it]) for it in places}
        stages[t] = replace(stages[t], varying={**old.varying, **varying})

    def node_data(s: int, nodes: Ints) -> Mapping[str, Floats]:
        data = dict(problem.node_data(s, nodes))
        if s == t and field in data:
            data[field] = np.where(old.varying[field] == side.row, no_limit, data[field])
        if s == t and is_random:
            added = _digits(problem.values(t, nodes), side, slack, at, signs)
            for key, own in zip(places, added, strict=True):
                data[key] = np.hstack([data.get(key, own[:, :0]), own])
        return data

    return replace(widening.problem(stages), node_data=node_data)


def _is_random(stage: StageTemplate, side: Side, entries: Ints) -> bool:
    limits: Collection[int] = stage.varying.get("row_upper" if side.sign > 0 else "row_lower", [])
    return side.row in limits or bool(np.isin(entries, stage.varying.get("matrix", [])).any())


def _digits(
    values: Values, side: Side, slack: float, at: Ints, signs: Floats
) -> tuple[Floats, Floats]:
    """For each node, the digits of the row's entries, digit after digit, and those of its limit.
    Each number is first eased by its last bit, so that 0.1 + 0.2 ≤ 0.3 goes on holding."""
    limit = values.row_upper if side.sign > 0 else -values.row_lower
    count = max(len(limit), len(values.matrix))
    entries = np.broadcast_to(side.sign * values.matrix[:, at], (count, len(at)))
    limit = np.broadcast_to(limit[:, [side.row]] + slack, (count, 1))
    has_limit = np.isfinite(limit)
    rest = np.hstack([entries, np.where(has_limit, limit, 0.0)])
    rest += np.append(-signs, 1.0) * np.spacing(np.abs(rest)) * (rest != 0)
    rest = np.ldexp(rest, -np.frexp(np.abs(rest).max(axis=1, keepdims=True))[1])
    digits = []
    for _ in range(DIGITS):
        digits.append((rest * BASE).round())
        rest = rest * BASE - digits[-1]
    limits = np.where(has_limit, np.column_stack([it[:, -1] for it in digits]), np.inf)
    return np.hstack([it[:, :-1] for it in digits]), limits
