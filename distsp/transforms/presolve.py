"""Presolve: an equivalent problem with fewer rows and columns, and each row in its earliest stage.

Modelling tools write bounds as rows, and repeat the first stage's rows in every scenario. Left so,
the first stage looks free to a master problem, and every subproblem is several times too large.

Columns that are fixed go too. Policies are postsolved, and then checked on the original problem.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.problem.derivation import Presolve
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import chunks
from distsp.problem.stage import Pattern, StageTemplate
from distsp.transforms.fixed_columns import without_fixed_columns
from distsp.transforms.row_reductions import LIMITS, Rows
from distsp.transforms.whole_limits import with_whole_limits

REMOVED = -1
MOST_ROUNDS = 8  # each reduction may allow another, but long chains of them remove little
MOST_SCANNED = 2**25  # of a stage's random data, which every rank reads for the tightest limits


def presolved(
    problem: CompiledProblem, held: Ints | None = None, joins_scenarios: bool = False
) -> CompiledProblem:
    """Columns stay, and stay in the state, for as long as the `last_uses` that are `held` say.

    With `joins_scenarios`, a row of first-stage columns with random limits becomes one row with the
    tightest. The whole problem stays the same, but its scenarios on their own do not.
    """
    given, problem = problem, with_whole_limits(problem)
    rows = Rows(problem)
    held = np.full(problem.column_starts[-1], REMOVED) if held is None else held
    if joins_scenarios and not problem.continuous_distribution:
        _tighten_over_scenarios(problem, rows)
    for _ in range(MOST_ROUNDS):
        if not rows.reduce():
            break
    if rows.has_changed or (held > last_uses(problem)).any():
        split = _Split(problem, rows, held)
        stages = [split.stage(t) for t in range(len(problem.stages))]
        problem = replace(problem, stages=stages, node_data=split.node_data)
    problem = given if problem is given else replace(problem, origin=Presolve(given))
    return without_fixed_columns(problem, held != REMOVED)


def last_uses(problem: CompiledProblem) -> Ints:
    """For each path column before presolve, the last stage that now has it, or REMOVED. A method's
    saved state suits only a problem for which these are the same."""
    own = np.repeat(np.arange(len(problem.stages)), np.diff(problem.column_starts))
    for t, stage in enumerate(problem.stages):
        own[stage.distinct_columns] = t
    uses = np.full(problem.unpresolved.column_starts[-1], REMOVED)
    uses[unpresolved_columns(problem, np.arange(len(own)))] = own
    return uses


def unpresolved_columns(problem: CompiledProblem, path_columns: Ints) -> Ints:
    for link in problem.transforms(Presolve):
        path_columns = link.source_columns(path_columns)
    return path_columns


def _tighten_over_scenarios(problem: CompiledProblem, rows: Rows) -> None:
    chosen = np.flatnonzero((rows.latest_stages() == 0) & rows.is_random & rows.has_certain_entries)
    for t in np.unique(rows.stages[chosen]).tolist():
        varying, count = problem.stages[t].varying, problem.distinct_nodes(t)
        width, own = sum(map(len, varying.values())), chosen[rows.stages[chosen] == t]
        if count * width > MOST_SCANNED:
            continue
        for nodes in chunks(problem, t):
            data = problem.node_data(t, nodes)
            for name, tightest in zip(LIMITS, (np.maximum, np.minimum), strict=True):
                if name in varying:
                    at, limits = rows.starts[t] + varying[name], rows.limits[name]
                    is_own, found = np.isin(at, own), tightest.reduce(data[name])
                    found = tightest(found, limits[at]) if nodes[0] else found
                    limits[at[is_own]] = found[is_own]
        # Limits that cross stay with the scenarios, whose rows prove it or allow for rounding.
        own = own[rows.limits["row_lower"][own] <= rows.limits["row_upper"][own]]
        rows.is_random[own], rows.has_changed = False, rows.has_changed or bool(len(own))


class _Split:
    """The reduced rows as stages, and the nodes' data for those."""

    def __init__(self, problem: CompiledProblem, rows: Rows, held: Ints) -> None:
        self._held = held
        self._problem, self._rows, count = problem, rows, len(problem.stages)
        self._names = [name for stage in problem.stages for name in stage.row_names]
        kept, entries = np.flatnonzero(rows.is_kept), np.flatnonzero(rows.is_live)
        self._kept, self._row_places = _by_stage(kept, rows.stages[kept], count, len(rows.stages))
        stages = rows.stages[rows.entry_rows[entries]]
        self._entries, self._entry_places = _by_stage(entries, stages, count, len(rows.values))
        self._selections: list[dict[str, tuple[Ints, Floats]]] = [{} for _ in range(count)]

    def stage(self, t: int) -> StageTemplate:
        problem, rows, kept, entries = self._problem, self._rows, self._kept[t], self._entries[t]
        old, own = problem.stages[t], slice(*problem.column_starts[t : t + 2])
        varying = dict(old.varying)
        for name in {"matrix", *LIMITS} & varying.keys():
            if name == "matrix":
                at = rows.entry_starts[t] + varying[name]
                stays, places, shifts = rows.is_live[at], self._entry_places[at], np.zeros(len(at))
            else:
                at = rows.starts[t] + varying[name]
                stays = rows.is_kept[at] & rows.is_random[at]
                places, shifts = self._row_places[at], rows.shifts[at]
            self._selections[t][name] = np.flatnonzero(stays), shifts[stays]
            varying[name] = places[stays]
        limits = {name: rows.limits[name][kept] for name in LIMITS}
        bounds = {"lower": rows.lower[own], "upper": rows.upper[own]}
        return replace(
            old,
            row_names=[self._names[row] for row in kept.tolist()],
            template=old.template._replace(matrix=rows.values[entries], **limits, **bounds),
            matrix=Pattern(self._row_places[rows.entry_rows[entries]], rows.columns[entries]),
            varying={name: at for name, at in varying.items() if len(at)},
            quadratic_rows=tuple(
                curved._replace(row=int(self._row_places[rows.starts[t] + curved.row]))
                for curved in old.quadratic_rows
            ),
            held_state=np.flatnonzero(self._held[: own.start] == t),
        )

    def node_data(self, t: int, nodes: Ints) -> Mapping[str, Floats]:
        data = dict(self._problem.node_data(t, nodes))
        for name, (stays, shifts) in self._selections[t].items():
            if not len(stays):
                del data[name]
            elif len(stays) < data[name].shape[1] or shifts.any():
                data[name] = data[name][:, stays] - shifts
        return data


def _by_stage(items: Ints, stages: Ints, count: int, total: int) -> tuple[list[Ints], Ints]:
    """Each stage's items, and each item's place within its stage."""
    order, starts = np.argsort(stages, kind="stable"), offsets(np.bincount(stages, minlength=count))
    places = np.zeros(total, np.int64)
    places[items[order]] = np.arange(len(items)) - starts[stages[order]]
    return np.split(items[order], starts[1:-1]), places
