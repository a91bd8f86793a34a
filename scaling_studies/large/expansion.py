"""A PyPSA capacity-expansion network as a model file, with the rows that PyPSA writes.

    python -m distsp convert scaling_studies/large/expansion.py out.cor -p snapshots=2000

It needs PyPSA, and `models/expansion_network.py` beside the folder of instances.
"""

import runpy
from typing import Any

import numpy as np

import distsp
from scaling_studies.instances import FOLDER


def problem(snapshots: int = 168, scenarios: int = 8) -> distsp.Problem:
    source = runpy.run_path(str(FOLDER.resolve().parent / "models" / "expansion_network.py"))
    model = source["network"](snapshots, scenarios).optimize.create_model()
    data = model.matrices
    first, columns = _by_scenario(model.variables, data.vlabels, scenarios)
    _, rows = _by_scenario(model.constraints, data.clabels, scenarios)
    blocks = [data.A[own] for own in rows]
    recourse = distsp.StageArrays(
        cost=scenarios * data.c[columns],  # PyPSA weights the costs, and scenarios are equal here
        matrix=[block[:, own] for block, own in zip(blocks, columns, strict=True)],
        link=[block[:, first] for block in blocks],
        row_lower=np.where(data.sense == "<", -np.inf, data.b)[rows],
        row_upper=np.where(data.sense == ">", np.inf, data.b)[rows],
        lower=data.lb[columns],
        upper=data.ub[columns],
    )
    capacities = distsp.StageArrays(cost=data.c[first], lower=data.lb[first], upper=data.ub[first])
    return distsp.from_arrays([capacities, recourse], name="expansion")


def _by_scenario(family: Any, labels: Any, scenarios: int) -> tuple[Any, Any]:
    """The places of the variables or constraints with no scenario, and those of each scenario."""
    shared, own = [np.zeros(0, int)], []
    for _, item in family.items():
        if "scenario" in item.labels.dims:
            own.append(item.labels.transpose("scenario", ...).values.reshape(scenarios, -1))
        else:
            shared.append(item.labels.values.ravel())
    places, table = np.zeros(labels.max() + 1, int), np.hstack(own)
    places[labels] = np.arange(len(labels))
    return places[np.concatenate(shared)], places[table[:, table[0] >= 0]]
