"""Summaries of a distribution, and confidence intervals."""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.estimate import Interval

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
TAIL_LEVEL = 0.95


@dataclass(frozen=True)
class Distribution:
    """The distribution of the total over a scenario, in the problem's own sense."""

    mean: float
    std: float
    min: float
    max: float
    quantiles: dict[float, float]
    cvar: float  # the mean of the worst 1 − level of the outcomes
    level: float

    @classmethod
    def of(
        cls, values: Floats, probabilities: Floats, sign: float, level: float = TAIL_LEVEL
    ) -> "Distribution":
        values, weights = values[probabilities > 0], probabilities[probabilities > 0]
        mean = float(weights @ values)
        quantiles = np.quantile(values, QUANTILES, weights=weights, method="inverted_cdf")
        return cls(
            mean,
            float(np.sqrt(weights @ (values - mean) ** 2)),
            float(values.min()),
            float(values.max()),
            dict(zip(QUANTILES, quantiles.tolist(), strict=True)),
            sign * tail_mean(sign * values, weights, level),
            level,
        )


def tail_mean(costs: Floats, probabilities: Floats, level: float) -> float:
    worst_first = np.argsort(-costs)
    within = np.diff(np.minimum(np.cumsum(probabilities[worst_first]), 1 - level), prepend=0.0)
    return float(within[within > 0] @ costs[worst_first][within > 0] / (1 - level))


def measured(costs: Floats, probabilities: Floats, cvar: tuple[float, float] | None) -> float:
    """The objective, from the scenarios' costs."""
    if np.isposinf(costs).any():
        return np.inf
    costs, probabilities = costs[probabilities > 0], probabilities[probabilities > 0]
    mean = float(probabilities @ costs)
    if not cvar or np.isinf(mean):
        return mean
    return (1 - cvar[0]) * mean + cvar[0] * tail_mean(costs, probabilities, cvar[1])


def interval_if_finite(values: Floats, is_one_sided: bool = False) -> Interval | None:
    is_usable = len(values) > 1 and np.isfinite(values).all()
    return Interval.of_mean(values, is_one_sided) if is_usable else None
