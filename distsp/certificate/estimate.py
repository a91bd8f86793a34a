"""Sampled figures, which prove nothing and always come with an interval."""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Interval:
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of_mean(cls, values: Floats, is_one_sided: bool = False) -> "Interval":
        """Student's interval, from independent values. A one-sided one starts at zero."""
        from scipy.special import stdtrit

        quantile = stdtrit(len(values) - 1, CONFIDENCE if is_one_sided else (1 + CONFIDENCE) / 2)
        mean = float(values.mean())
        width = float(quantile * values.std(ddof=1) / np.sqrt(len(values)))
        return cls(mean, 0.0 if is_one_sided else mean - width, mean + width)

    def times(self, sign: float) -> "Interval":
        low, high = sorted((sign * self.low, sign * self.high))
        return Interval(sign * self.mean, low, high)
