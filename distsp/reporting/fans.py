"""The quantiles of a run's variables over the stages."""

from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.problem.model import HELPER
from distsp.problem.series import FAN_LEVELS, FANS, series_name

LEAST_STAGES = 3


class Fan(NamedTuple):
    name: str
    is_marginal: bool
    quantiles: Floats  # levels × stages


def fans_of(file: Any) -> list[Fan]:
    """A run's fan charts: from a simulation if its file has one, and otherwise from its policy."""
    stages = [file[f"stages/{t}"] for t in range(1, len(file["stages"]) + 1)]
    names = [list(map(series_name, stage["columns"].asstr()[:])) for stage in stages]
    if "fans" in (common := file["state"].get("common", {})):
        every = [name for own in names for name in own]
        labels = [every[int(column)] for column in common["fan_columns"][:]]
        quantiles = common["fans"][:].swapaxes(0, 1)  # each value comes before its marginal value
        fans = [Fan(it, it in labels[:k], quantiles[k]) for k, it in enumerate(labels)]
        return [fan for fan in fans if np.isfinite(fan.quantiles[0]).sum() >= LEAST_STAGES]
    if len(stages) < LEAST_STAGES or "solution" not in stages[0]:
        return []
    lasting = set.intersection(*map(set, names[:-1]))
    chosen = [name for name in names[0] if name in lasting and not name.startswith(HELPER)][:FANS]
    table = np.full((len(chosen), len(FAN_LEVELS), len(stages)), np.nan)
    for t, stage in enumerate(stages if chosen else ()):
        weights = stage["probability"][:]
        for k in (k for k, name in enumerate(chosen) if name in names[t]):
            values = stage["solution"][:, names[t].index(chosen[k])]
            reached = weights[order := values.argsort()].cumsum()
            table[k, :, t] = values[order[reached.searchsorted(np.array(FAN_LEVELS) * reached[-1])]]
    return [Fan(name, False, own) for name, own in zip(chosen, table, strict=True)]
