"""Following one variable through the stages, in each of which it has a name of its own."""

import re

FANS = 8  # the most variables that get a fan chart
FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_STAGE_MARK = re.compile(r"@\d+$|(?<=^x)\d+(?=\[\d+\]$)|(?<=^row)\d+(?=\[\d+\]$)")


def series_name(name: str) -> str:
    """`level` for `level@3`, and `x[0]` for `x3[0]`, the default name in arrays."""
    return _STAGE_MARK.sub("", name, count=1)
