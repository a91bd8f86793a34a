"""The presolve that removes fixed columns, once the reductions on rows have freed them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.problem.derivation import Presolve
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import StageTemplate

BY_COLUMN = "cost", "lower", "upper"


@dataclass(frozen=True, eq=False)
class ColumnRemoval(Presolve[CompiledProblem]):
    is_kept: list[Bools]  # by stage

    def to_source(self, t: int, decisions: Floats) -> Floats:
        whole = np.tile(self.source.stages[t].template.lower, (len(decisions), 1))
        whole[:, self.is_kept[t]] = decisions
        return whole

    def from_source(self, t: int, decisions: Floats) -> Floats:
        return decisions[:, self.is_kept[t]]

    def source_columns(self, path_columns: Ints) -> Ints:
        return np.flatnonzero(np.concatenate(self.is_kept))[path_columns]


def without_fixed_columns(problem: CompiledProblem, is_held: Bools) -> CompiledProblem:
    """The first stage keeps its columns, by which methods tell each other of decisions. So do the
    integers, which decide what kind of problem it is."""
    is_kept = is_held | np.concatenate([_must_stay(stage) for stage in problem.stages])
    is_kept[: problem.stages[0].columns] = True
    for stage in problem.stages:
        is_kept[stage.distinct_columns] = True
    is_kept[problem.risk.columns if problem.risk else []] = True
    if is_kept.all() or problem.cycle:
        return problem
    places, by_stage = np.cumsum(is_kept) - 1, np.split(is_kept, problem.column_starts[1:-1])
    pairs = list(zip(problem.stages, by_stage, strict=True))
    paid = [stage.template.cost[~own] @ stage.template.lower[~own] for stage, own in pairs]

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        data = problem.node_data(t, nodes)
        return {**data, "constant": data["constant"] + paid[t]} if "constant" in data else data

    units, risk, rho = problem.units, problem.risk, problem.suggested_rho
    has_unit = np.delete(is_kept, risk.columns) if risk else is_kept
    return replace(
        problem,
        stages=[_narrowed(*pair, places, cost) for pair, cost in zip(pairs, paid, strict=True)],
        node_data=node_data,
        units=units and replace(units, columns=units.columns[has_unit]),
        risk=risk and risk._replace(columns=places[risk.columns]),
        suggested_rho=None if rho is None else rho[is_kept],
        origin=ColumnRemoval(problem, by_stage),
    )


def _must_stay(stage: StageTemplate) -> Bools:
    template = stage.template
    stays = stage.integer | (template.lower != template.upper) | np.isinf(template.lower)
    for name in stage.varying.keys() & BY_COLUMN:
        stays[stage.varying[name]] = True
    stays[0] |= not stays.any()
    return stays | any(map(len, stage.separable))


def _narrowed(stage: StageTemplate, is_kept: Bools, places: Ints, paid: float) -> StageTemplate:
    """`places` gives each path column's new number."""
    own, template = np.cumsum(is_kept) - 1, stage.template
    vectors = {name: getattr(template, name)[is_kept] for name in BY_COLUMN}
    return replace(
        stage.renumbered(places),
        column_names=[stage.column_names[j] for j in np.flatnonzero(is_kept).tolist()],
        integer=stage.integer[is_kept],
        template=template._replace(**vectors, constant=template.constant + paid),
        varying={name: own[at] if name in BY_COLUMN else at for name, at in stage.varying.items()},
    )
