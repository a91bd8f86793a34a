"""The multistage QP of Guigues's paper on SQDP.

With z the last stage's decision and this one's, a stage costs ½ zᵀ(ξξᵀ + λI)z + ξᵀz, and each
decision lies in the unit simplex. One more column holds ξᵀz, so the Hessian is diagonal.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, StageTemplate, Values
from distsp.problem.tree import Lattice

FIRST_XI = 0.5


def simplex_qp(
    stages: int = 3, size: int = 10, outcomes: int = 3, convexity: float = 100.0, seed: int = 0
) -> CompiledProblem:
    draws = [
        np.random.default_rng([seed, t + 1]).random((outcomes, 2 * size)) for t in range(stages)
    ]

    def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
        return {"matrix": draws[t][nodes % outcomes]}

    templates = [_stage(t, size, convexity) for t in range(stages)]
    tree = Lattice.uniform([outcomes] * (stages - 1))
    return CompiledProblem("simplex-qp", templates, tree, node_data, stagewise_independent=True)


def _stage(t: int, n: int, convexity: float) -> StageTemplate:
    """The decision before the first is all ones."""
    own = t * (n + 1) + np.arange(n)
    z, product = np.append(own - n - 1, own) if t else own, own[-1] + 1
    limits, curved = np.array([0.0 if t else -FIRST_XI * n, 1.0]), np.append(z, product)
    return StageTemplate(
        name=f"stage{t + 1}",
        column_names=[*(f"x[{t + 1},{j + 1}]" for j in range(n)), f"product[{t + 1}]"],
        row_names=[f"product[{t + 1}]", f"simplex[{t + 1}]"],
        integer=np.zeros(n + 1, bool),
        template=Values(
            cost=np.append(np.zeros(n), 1.0),
            lower=np.zeros(n + 1),
            upper=np.append(np.ones(n), 2.0 if t else n + 1.0),
            row_lower=limits,
            row_upper=limits,
            matrix=np.concatenate([np.full(len(z), FIRST_XI), [-1.0], np.ones(n)]),
            hessian=np.append(np.full(len(z), convexity), 1.0),
            constant=np.array([0.0 if t else convexity * n / 2]),
        ),
        matrix=Pattern(np.repeat([0, 1], [len(z) + 1, n]), np.append(curved, own)),
        hessian=Pattern(curved, curved),
        varying={"matrix": np.arange(len(z))} if t else {},
    )
