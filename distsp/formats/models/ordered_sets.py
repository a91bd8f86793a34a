"""Special ordered sets and semi-continuous variables, as rows over binary variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.models.flat import INTEGER, Column, FlatModel, Row
from distsp.problem.model import HELPER


class OrderedSet(NamedTuple):
    """At most `level` of its columns are not zero, and those are neighbours."""

    name: str
    level: int
    columns: Sequence[int]  # in the order of their weights


def with_ordered_sets(model: FlatModel, sets: Sequence[OrderedSet]) -> FlatModel:
    """Each run of neighbours gets a switch, and at most one switch of a set is on."""
    sets = [it for it in sets if len(it.columns) > it.level]
    if not sets:
        return model
    (lower, upper), switches, rows = _implied_bounds(model), list[Column](), list[Row]()
    for name, level, members in sets:
        first, runs = len(model.column_names) + len(switches), len(members) - level + 1
        switches += [Column(f"{HELPER}{name}:on{k}", 0.0, 1.0, INTEGER) for k in range(runs)]
        every = dict.fromkeys(range(first, first + runs), 1.0)
        rows.append(Row(f"{HELPER}{name}", -np.inf, 1.0, every))
        for k, j in enumerate(members):
            if not np.isfinite([lower[j], upper[j]]).all():
                raise InputError(
                    f"{model.column_names[j]} is in the SOS constraint {name}, and so needs finite "
                    "bounds"
                )
            own = range(first + max(k - level + 1, 0), first + min(k + 1, runs))
            if upper[j] > 0:
                terms = {j: 1.0} | dict.fromkeys(own, -upper[j])
                rows.append(Row(f"{HELPER}{name}:max{k}", -np.inf, 0.0, terms))
            if lower[j] < 0:
                terms = {j: 1.0} | dict.fromkeys(own, -lower[j])
                rows.append(Row(f"{HELPER}{name}:min{k}", 0.0, np.inf, terms))
    return model.extended(switches, rows)


def with_semicontinuous(model: FlatModel, columns: Sequence[int]) -> FlatModel:
    """Each of these columns may be zero, as well as within its bounds."""
    switches, rows = list[Column](), list[Row]()
    for j in columns:
        name, on = model.column_names[j], len(model.column_names) + len(switches)
        if not np.isfinite([model.lower[j], model.upper[j]]).all():
            raise InputError(f"semi-continuous {name} needs finite bounds")
        switches.append(Column(f"{HELPER}{name}:on", 0.0, 1.0, INTEGER))
        rows.append(Row(f"{HELPER}{name}:min", 0.0, np.inf, {j: 1.0, on: -model.lower[j]}))
        rows.append(Row(f"{HELPER}{name}:max", -np.inf, 0.0, {j: 1.0, on: -model.upper[j]}))
    if columns:
        model, at = model.extended(switches, rows), list(columns)
        model.lower[at], model.upper[at] = model.lower[at].clip(None, 0), model.upper[at].clip(0)
    return model


def _implied_bounds(model: FlatModel) -> tuple[Floats, Floats]:
    """Missing bounds are taken from single rows, as for weights that add up to one."""
    (i, j, values), bounds = model.matrix, np.array([model.lower, model.upper])
    is_used = (values != 0) & ~np.isin(i, list(model.row_products))
    i, j, values, count = i[is_used], j[is_used], values[is_used], len(model.row_names)
    implied = np.array([-np.inf, np.inf])[:, None].repeat(len(model.column_names), axis=1)
    for a, limits in ((values, model.row_upper), (-values, -model.row_lower)):
        least = a * np.where(a > 0, model.lower[j], model.upper[j])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        others = np.bincount(i, least, count)[i] - least
        is_known = np.bincount(i, is_open, count)[i] == is_open
        ends = np.where(is_known, limits[i] - others, np.inf) / a
        np.maximum.at(implied[0], j[a < 0], ends[a < 0])
        np.minimum.at(implied[1], j[a > 0], ends[a > 0])
    lower, upper = np.where(np.isinf(bounds), implied, bounds)
    return lower, upper
