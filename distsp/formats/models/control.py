"""Problems in the control form of Salinger and Rockafellar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.models.arrays import StageArrays
from distsp.formats.models.user_code import blaming
from distsp.problem.model import HELPER


@dataclass(frozen=True, kw_only=True)
class ControlStage:
    """The state is x = A·x₋ + B·u₋ + b, from the parent's state and control, and in the first stage
    just b. The node pays c·x + r·u + ½ Σ curvature·u², for lower ≤ u ≤ upper and C·x + D·u ≥ d.

    A row with a finite `penalty` may be missed at that price a unit. Vectors may have one more axis
    in front, as in `StageArrays`.
    """

    b: ArrayLike
    r: ArrayLike = ()
    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    d: ArrayLike = ()
    c: ArrayLike = 0.0
    curvature: ArrayLike = 0.0
    lower: ArrayLike = 0.0
    upper: ArrayLike = np.inf
    penalty: ArrayLike = np.inf
    probabilities: ArrayLike | None = None
    parents: ArrayLike | None = None


def as_arrays(stages: Sequence[ControlStage]) -> list[StageArrays]:
    """Columns are the state, the control, and the shortfall of each row with a penalty."""
    if not stages or not all(isinstance(stage, ControlStage) for stage in stages):
        raise InputError("expected a list of distsp.ControlStage, one for each stage")
    result, before = [], (0, 0, 0)
    for t, stage in enumerate(stages):
        with blaming(f"stage {t + 1}"):
            arrays, before = _converted(stage, t, before)
        result.append(arrays)
    return result


def _converted(
    stage: ControlStage, t: int, before: tuple[int, int, int]
) -> tuple[StageArrays, tuple[int, int, int]]:
    s, n, m = (np.atleast_1d(vector).shape[-1] for vector in (stage.b, stage.r, stage.d))
    penalty = np.broadcast_to(np.array(stage.penalty, float), m)
    soft = np.flatnonzero(np.isfinite(penalty))
    k = len(soft)

    def matrix(name: str, *shape: int) -> Any:
        given = getattr(stage, name)
        block = sp.csr_matrix(shape if given is None else given, dtype=float)
        if block.shape != shape:
            raise InputError(f"{name} has the shape {block.shape}, and must have {shape}")
        return block

    def joined(*parts: tuple[ArrayLike, int]) -> Floats:
        blocks = [np.atleast_2d(np.array(part, float)) for part, _ in parts]
        count = max(map(len, blocks))
        return np.hstack(
            [
                np.broadcast_to(block, (count, size))
                for block, (_, size) in zip(blocks, parts, strict=True)
            ]
        )

    shortfalls = sp.identity(m, format="csr")[:, soft] if m else sp.csr_matrix((0, 0))
    own = sp.vstack(
        [sp.eye(s, s + n + k), sp.hstack([matrix("C", m, s), matrix("D", m, n), shortfalls])]
    )
    link = sp.hstack(
        [matrix("A", s, before[0]), matrix("B", s, before[1]), sp.csr_matrix((s, before[2]))]
    )
    limit = np.where(np.isfinite(penalty), np.array(stage.d, float), np.inf)
    sizes = {
        f"x{t + 1}": range(s),
        f"u{t + 1}": range(n),
        f"{HELPER}shortfall{t + 1}": soft.tolist(),
    }
    arrays = StageArrays(
        cost=joined((stage.c, s), (stage.r, n), (0.0, k)),
        matrix=own,
        link=sp.vstack([-link, sp.csr_matrix((m, sum(before)))]) if t else None,
        row_lower=joined((stage.b, s), (stage.d, m)),
        row_upper=joined((stage.b, s), (limit, m)),
        lower=joined((-np.inf, s), (stage.lower, n), (-np.inf, k)),
        upper=joined((np.inf, s), (stage.upper, n), (np.inf, k)),
        hessian=[sp.diags(row) for row in joined((0.0, s), (stage.curvature, n), (0.0, k))],
        kinks=[(s + n + place, 0.0, penalty[row]) for place, row in enumerate(soft)],
        probabilities=stage.probabilities,
        parents=stage.parents,
        names=[f"{name}[{j}]" for name, numbers in sizes.items() for j in numbers],
    )
    return arrays, (s, n, k)
