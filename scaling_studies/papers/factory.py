"""A factory that stocks several products against seasonal demand, on one shared machine."""

import numpy as np

import distsp


def problem(
    stages: int = 36,
    products: int = 5,
    outcomes: int = 20,
    curvature: float = 0.0,
    lost: float = 30,
) -> distsp.Problem:
    """The columns are each product's stock, its output, and its lost sales."""
    random, eye, zero = np.random.default_rng(0), np.eye(products), np.zeros(products)
    hours, peaks, costs = random.uniform(0.5, 1.5, (3, products))

    def stage(t: int) -> distsp.StageArrays:
        mean = 100 * (1 + 0.5 * np.sin(2 * np.pi * (t / 12 + peaks / 2)))
        demand = mean * random.lognormal(0, 0.3, (outcomes, products)) if t else mean - 50
        machine = np.ones((*demand.shape[:-1], 1))
        return distsp.StageArrays(
            cost=np.concatenate([0.3 * costs, 3 * costs, lost * costs]),
            matrix=np.vstack([np.hstack([-eye, eye, eye]), np.concatenate([zero, hours, zero])]),
            link=np.eye(products + 1, 3 * products) * np.append(zero + 1, 0)[:, None]
            if t
            else None,
            row_lower=np.concatenate([demand, 0 * machine], axis=-1),
            row_upper=np.concatenate([demand, 108 * hours.sum() * machine], axis=-1),
            upper=np.concatenate([zero + 400, zero + 180, zero + np.inf]),
            hessian=curvature * np.diag(np.repeat([0.2, 1, 1], products)) if curvature else None,
        )

    return distsp.from_arrays([stage(t) for t in range(stages)], name="factory")
