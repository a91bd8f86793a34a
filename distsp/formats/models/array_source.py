"""A problem from arrays, which can take further outcomes for a saved policy to meet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distsp.errors import InputError
from distsp.formats.models.arrays import StageArrays, compile_arrays
from distsp.formats.models.graphs import Cycle, with_unlikely
from distsp.formats.models.user_code import blaming
from distsp.formats.source import Extra, Extras, Precompiled, Problem
from distsp.programs.batch import VECTORS


class ArraySource(Precompiled):
    def __init__(
        self, name: str, given: Sequence[StageArrays], maximize: bool, cycle: Cycle | None
    ) -> None:
        super().__init__(compile_arrays(name, given, maximize, cycle))
        self._given = name, list(given), maximize, cycle

    def with_outcomes(self, extras: Extras) -> Problem:
        name, stages, maximize, cycle = self._given
        longer = list(stages)
        for t, outcomes in extras.items():
            with blaming(f"stage {t + 1}"):
                count, rows = self._problem.distinct_nodes(t), self._problem.stages[t].rows
                longer[t] = _with_outcomes(stages[t], count, rows, outcomes)
        return ArraySource(name, longer, maximize, cycle)


def _with_outcomes(
    stage: StageArrays, count: int, rows: int, extras: Sequence[Extra]
) -> StageArrays:
    """What an outcome does not give is as in the stage's first."""
    changes: dict[str, Any] = {}
    for name in {name for _, outcome in extras for name in outcome} - {*VECTORS, "constant"}:
        raise InputError(f"an outcome can give {', '.join(VECTORS)} or constant, and not {name}")
    for name in (*VECTORS, "constant"):
        size = 1 if name == "constant" else rows if "row" in name else np.shape(stage.cost)[-1]
        old = np.reshape(stage.constant, (-1, 1)) if name == "constant" else getattr(stage, name)
        old = np.broadcast_to(np.array(old, float), (count, size))
        added = [np.array(outcome.get(name, old[0]), float) for _, outcome in extras]
        if any(it.shape not in ((), (size,)) for it in added):
            raise InputError(f"an outcome's {name} must have {size} values")
        changes[name] = np.vstack([old, *(np.broadcast_to(it, size) for it in added)])
    for name in ("matrix", "link", "hessian"):
        old = getattr(stage, name)
        if (isinstance(old, list | tuple) and len(old) > 1 and sp.issparse(old[0])) or np.ndim(
            old
        ) == 3:
            changes[name] = [*old, *[old[0]] * len(extras)] if len(old) > 1 else old
    return replace(stage, **changes, **with_unlikely(stage, count, [node for node, _ in extras]))
