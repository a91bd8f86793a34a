"""Ordering two components for two products whose demands are uniform on [0, 1].

The model follows Guigues's paper on SQDP; the costs are our own. On the box of orders, the expected
recourse is strongly convex with modulus 5/3.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.examples.building import indexed, linear_stage
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.tree import Lattice
from distsp.transforms.sampling import Draw

USES = np.array([[1.0, 3.0], [2.0, 1.0]])  # components × products
ORDERING, SHORTAGE, SURPLUS = (1.0, 1.5), (4.0, 5.0), (1.0, 1.5)
LEAST_ORDER, GREATEST_ORDER = (1.0, 1.0), (3.0, 2.0)


def assembly(draw: Draw) -> CompiledProblem:
    count, both = draw.size or 1, np.arange(2)
    require_scenario_count("this sample of assembly", count, "draw fewer")
    needs = draw.generator(1).random((count, 2)) @ USES.T

    def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
        return dict.fromkeys(("row_lower", "row_upper"), needs[nodes])

    columns = indexed("order", 2), ORDERING, GREATEST_ORDER, False
    first = linear_stage("ordering", [columns], [([], 0.0, 0.0)], [(both[:0], 0, 0.0)])
    first = replace(first, template=first.template._replace(lower=np.array(LEAST_ORDER)))
    second = linear_stage(
        "assembly",
        [
            (indexed("short", 2), SHORTAGE, np.inf, False),
            (indexed("spare", 2), SURPLUS, np.inf, False),
        ],
        [(indexed("need", 2), 0.0, 0.0)],
        [(both, both, 1.0), (both, 2 + both, 1.0), (both, 4 + both, -1.0)],
        row_lower=both,
        row_upper=both,
    )
    return CompiledProblem(
        "assembly",
        [first, second],
        Lattice.uniform([count]),
        node_data,
        stagewise_independent=True,
        continuous_distribution=not draw.size,
        sampled=bool(draw.size),
    )
