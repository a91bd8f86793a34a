"""Choosing a problem's units, and the problem in those units.

Solvers' tolerances are absolute, so they suit one size of number. Scaling gives all columns that
size. What is left are penalties, which no change of units brings near the other costs: those are
capped, in `penalties`.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.stage import StageTemplate, Values
from distsp.problem.units import PENALTY_RANGE, QUANTITY, Units
from distsp.transforms.natural_sizes import natural_sizes
from distsp.transforms.penalties import with_capped_penalties
from distsp.transforms.risk import with_cvar

# A row keeps its unit between these sizes. With a tolerance of 1e-6, each is then held to between
# 6e-8 and 1e-9 of its own size, and never more loosely than in an unscaled problem.
ROW_SIZES = 2.0**4, 2.0**10
ORDINARY_COSTS = 0.1  # the quantile of the costs that is surely no penalty
LEAST_CUT = 2.0**5  # a cap that lowers no cost by more helps no solver, and would only be raised
# Problems within these ranges are left as they are. The first three are judged without a fit.
TAME_ENTRIES, TAME_LIMITS, TAME_COSTS = 2.0**12, (2.0**-6, 2.0**20), 2.0**18
TAME_SIZES, TAME_SPREAD = (2.0**-6, 2.0**17), 2.0**12


def units_of(problem: CompiledProblem, survey: Survey) -> Units | None:
    """The units to solve in, or None if the problem's own will do. The survey is of the problem
    without its risk measure."""
    neutral, typical = problem.risk_neutral, survey.typical
    # These constants end up in rows: those of cuts, or of a risk measure.
    constant = float(survey.largest.constant[0 if problem.risk else 1 :].max(initial=0.0))
    if _looks_tame(survey, constant):
        return None
    sizes = natural_sizes(neutral, survey)
    is_integer = np.concatenate([stage.integer for stage in neutral.stages])
    i, j = np.hstack([stage.hessian for stage in neutral.stages])
    products = typical.hessian * sizes.columns[i] * sizes.columns[j]
    costs = np.abs(np.append(typical.cost * sizes.columns, products))
    ordinary = np.quantile(costs[costs > 0], ORDINARY_COSTS, method="lower") if costs.any() else 1
    largest = max(constant, (survey.largest.cost * sizes.columns).max())
    free = sizes.columns[~is_integer]
    if (
        _are_within(np.append(free, sizes.rows), *TAME_SIZES)
        and _spread(free) <= TAME_SPREAD
        and largest <= PENALTY_RANGE * ordinary
    ):
        return None
    columns = np.where(is_integer, 1.0, _power_of_two(sizes.columns / QUANTITY))
    if cycle := problem.cycle:  # a state keeps its unit on the way round
        is_whole = is_integer[cycle.targets] | is_integer[cycle.sources]
        shared = np.where(is_whole, 1.0, columns[cycle.sources])
        columns[cycle.targets] = columns[cycle.sources] = shared
    rows = _power_of_two(sizes.rows / np.clip(sizes.rows, *ROW_SIZES))
    cost = float(_power_of_two(np.array(ordinary / QUANTITY)))
    is_worth_capping = largest > LEAST_CUT * PENALTY_RANGE * ordinary
    cap = PENALTY_RANGE * cost if is_worth_capping else math.inf
    return Units(columns, rows, cost, cap, survey.typical_sizes())


def in_units(problem: CompiledProblem, units: Units | None) -> CompiledProblem:
    """What the methods solve: a relaxation wherever the cap bites, and otherwise an equivalent."""
    if units is None:
        return problem
    scaled = _with_constants_at_root(_scaled(problem.risk_neutral, units))
    capped = with_capped_penalties(scaled, units.cap)
    if risk := problem.risk:
        capped = with_cvar(capped, risk.weight, risk.level, units.cost)
    return capped


def column_units(problem: CompiledProblem, scaled: CompiledProblem) -> Floats:
    """Factors from the path columns of `scaled` to `problem`, whose risk measure may count costs
    in another unit."""
    units = scaled.column_units / problem.column_units
    if problem.risk and scaled.risk:
        units[problem.risk.columns] = scaled.risk.unit / problem.risk.unit
    return units


def _scaled(problem: CompiledProblem, units: Units) -> CompiledProblem:
    starts, row_starts = problem.column_starts, offsets([stage.rows for stage in problem.stages])
    factors, stages = [], []
    for t, stage in enumerate(problem.stages):
        own = units.columns[starts[t] : starts[t + 1]]
        rows = units.rows[row_starts[t] : row_starts[t + 1]]
        entries = units.columns[stage.matrix.columns] / rows[stage.matrix.rows]
        products = units.columns[stage.hessian.rows] * units.columns[stage.hessian.columns]
        field = Values(own, 1 / own, 1 / own, 1 / rows, 1 / rows, entries, products, np.ones(1))
        stages.append(_scaled_stage(stage, field, units.columns))
        factors.append({name: getattr(field, name)[at] for name, at in stage.varying.items()})

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        return {name: data * factors[t][name] for name, data in problem.node_data(t, nodes).items()}

    return replace(problem, stages=stages, node_data=node_data, units=units)


def _with_constants_at_root(problem: CompiledProblem) -> CompiledProblem:
    """The part that all scenarios share, added up exactly. Each scenario's total stays the same."""
    shared = [float(values.constant[0, 0]) for values in problem.first_scenario]
    if problem.cycle or not any(shared[1:]):
        return problem

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data = problem.node_data(t, nodes)
        if "constant" not in data:
            return data
        return {**data, "constant": data["constant"] - shared[t] + constants[t]}

    constants = [math.fsum(shared), *[0.0] * (len(shared) - 1)]
    stages = [
        replace(stage, template=stage.template._replace(constant=np.array([constant])))
        for stage, constant in zip(problem.stages, constants, strict=True)
    ]
    return replace(problem, stages=stages, node_data=node_data)


def _scaled_stage(stage: StageTemplate, factors: Values, columns: Floats) -> StageTemplate:
    terms, own = stage.separable, factors.cost
    separable = terms._replace(
        rates=terms.rates * own[terms.exponential_columns],
        kinks=terms.kinks / own[terms.kink_columns],
        rises=terms.rises * own[terms.kink_columns],
    )
    curved = tuple(
        row._replace(factor=row.factor * columns[row.columns] * factors.row_upper[row.row] ** 0.5)
        for row in stage.quadratic_rows
    )
    template = Values(*map(np.multiply, stage.template, factors))
    return replace(stage, template=template, separable=separable, quadratic_rows=curved)


def _looks_tame(survey: Survey, constant: float) -> bool:
    typical = survey.typical
    limits = np.concatenate([typical.lower, typical.upper, typical.row_lower, typical.row_upper])
    costs = np.append(typical.cost, survey.largest.cost)
    return (
        _spread(np.append(typical.matrix, 1.0)) <= TAME_ENTRIES
        and _are_within(limits, *TAME_LIMITS)
        and _spread(np.append(costs, constant)) <= TAME_COSTS
    )


def _are_within(values: Floats, low: float, high: float) -> bool:
    sizes = np.abs(values[values != 0])
    return bool(((sizes >= low) & (sizes <= high)).all())


def _spread(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(sizes.max() / sizes.min()) if len(sizes) else 1.0


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(values)))
