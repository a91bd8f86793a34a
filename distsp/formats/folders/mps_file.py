"""One scenario's MPS file, as a flat model."""

from pathlib import Path

import numpy as np

from distsp.formats.models.flat import Entries, FlatModel
from distsp.formats.models.ordered_sets import with_semicontinuous
from distsp.formats.smps.core import OBJECTIVE, positions_of, read_core
from distsp.formats.smps.templates import row_limits


def read_mps(path: Path) -> FlatModel:
    core = read_core(path)
    columns, rows = range(len(core.columns)), range(len(core.rows))
    (i, j), values = positions_of(core.matrix).T, np.array(list(core.matrix.values()))
    (first, second), is_cost = positions_of(core.hessian).T, i == OBJECTIVE
    products = np.array(list(core.hessian.values())) / (1 + (first == second))
    limits = (
        np.array([given.get(k, default) for k in rows])
        for given, default in ((core.rhs, 0.0), (core.ranges, np.nan))
    )
    model = FlatModel(
        list(core.columns),
        list(core.rows),
        np.bincount(j[is_cost], values[is_cost], len(columns)).astype(float),
        np.array([core.lower.get(k, 0.0) for k in columns]),
        np.array([core.upper.get(k, np.inf) for k in columns]),
        np.isin(columns, list(core.integer)).astype(float),
        *row_limits(np.array(core.row_types, "U1"), *limits),
        matrix=Entries(i[~is_cost], j[~is_cost], values[~is_cost]),
        products=Entries.of(first, second, products),
        constant=-core.rhs.get(OBJECTIVE, 0.0),
        maximize=core.maximize,
    )
    return with_semicontinuous(model, sorted(core.semicontinuous))
