"""Users' probabilities, checked."""

from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError, warn
from distsp.tolerances import PROBABILITY_ROUNDING, PROBABILITY_SLACK


def checked_probabilities(given: Any, count: int, label: str) -> Floats:
    """Equal ones if none are given."""
    if given is None:
        return np.full(count, 1 / count)
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"the probabilities of {label} are not numbers") from None
    if values.shape != (count,):
        raise InputError(f"{label} need {count:,} probabilities, not {values.size:,}")
    if not (values >= 0).all():
        raise InputError(f"{label} have the probability {values[~(values >= 0)][0]}")
    message = f"the probabilities of {label} sum to {values.sum():.7g}"
    if abs(values.sum() - 1) > PROBABILITY_SLACK + 1e-12:
        raise InputError(f"{message}, which is not within 2% of one")
    if abs(values.sum() - 1) > PROBABILITY_ROUNDING:
        warn(f"{message}; they are rescaled to sum to one")
    return values / values.sum()
