"""What the examples share."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints
from distsp.problem.stage import Pattern, StageTemplate, Values

DRAWS_A_STATE = 2**12


def indexed(name: str, *sizes: int) -> list[str]:
    """name[1,1], name[1,2] and so on, the last index changing fastest."""
    indices = product(*(range(1, size + 1) for size in sizes))
    return [f"{name}[{','.join(map(str, index))}]" for index in indices]


def uniform_rows(seed: int, nodes: Ints, width: int) -> Floats:
    """Draws in [0, 1) for second-stage nodes, from one stream in node order."""
    random, first = np.random.default_rng([seed, 2]), int(nodes.min())
    random.bit_generator.advance(first * width)  # type: ignore[attr-defined]
    return random.random((int(nodes.max()) + 1 - first, width))[nodes - first]


def normal_rows(seed: int, stage: int, nodes: Ints, width: int) -> Floats:
    """A stage has one stream, in node order. Normal draws cannot be jumped over, only discarded,
    so its state is kept at intervals."""
    random, first = np.random.default_rng([seed, stage + 1]), int(nodes.min())
    states, (wanted, rest) = _kept_states(seed, stage), divmod(first * width, DRAWS_A_STATE)
    if known := min(wanted, len(states)):
        random.bit_generator.state = states[known]
    for mark in range(known + 1, wanted + 1):
        random.standard_normal(DRAWS_A_STATE)
        states[mark] = random.bit_generator.state
    random.standard_normal(rest)
    return random.standard_normal((int(nodes.max()) + 1 - first, width))[nodes - first]


@lru_cache(maxsize=256)
def _kept_states(seed: int, stage: int) -> dict[int, Mapping[str, Any]]:
    """A stream's state after 1, 2, 3 and more times DRAWS_A_STATE draws."""
    return {}


def linear_stage(
    name: str,
    columns: Iterable[tuple[Sequence[str], ArrayLike, ArrayLike, bool]],
    rows: Iterable[tuple[Sequence[str], ArrayLike, ArrayLike]],
    entries: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
    **varying: Ints,
) -> StageTemplate:
    """A stage from groups of columns from zero (names, cost, upper bound, integer), rows (names,
    lower, upper) and of entries (rows, path columns, values), which broadcast together."""

    def joined(groups: Iterable[Iterable[ArrayLike]]) -> list[Floats]:
        flat = ([part.ravel() for part in np.broadcast_arrays(*group)] for group in groups)
        return [np.concatenate(parts) for parts in zip(*flat, strict=True)]

    columns, rows = list(columns), list(rows)
    _, cost, upper, integer = joined((np.arange(len(c[0])), *c[1:]) for c in columns)
    _, row_lower, row_upper = joined((np.arange(len(r[0])), *r[1:]) for r in rows)
    i, j, values = joined(entries)
    vectors = (cost, np.zeros(len(cost)), upper, row_lower, row_upper, values, np.zeros(0), [0])
    return StageTemplate(
        name=name,
        column_names=[label for group in columns for label in group[0]],
        row_names=[label for group in rows for label in group[0]],
        integer=integer.astype(bool),
        template=Values(*(np.array(vector, float) for vector in vectors)),
        matrix=Pattern(i.astype(np.int64), j.astype(np.int64)),
        varying=varying,
    )
