"""The deterministic problem of the mean data."""

from dataclasses import replace

import numpy as np

from distsp.problem.model import CompiledProblem
from distsp.problem.tree import Lattice

CHUNK_ENTRIES = 2**20  # that are built at once, which bounds the memory in use


def mean_value_problem(problem: CompiledProblem) -> CompiledProblem:
    """One scenario, with every random number at its expectation."""
    stages = []
    for t, stage in enumerate(problem.stages):
        count = problem.distinct_nodes(t)
        means = {name: np.zeros(len(at)) for name, at in stage.varying.items()}
        step = max(1, CHUNK_ENTRIES // (1 + sum(map(len, means.values()))))
        for start in range(0, count if means else 0, step):
            nodes = np.arange(start, min(start + step, count))
            weights = problem.distinct_probabilities(t, nodes)
            for name, values in problem.node_data(t, nodes).items():
                means[name] += weights[weights > 0] @ values[weights > 0]
        fields = {name: getattr(stage.template, name).copy() for name in means}
        for name, mean in means.items():
            fields[name][stage.varying[name]] = mean
        stages.append(replace(stage, template=stage.template._replace(**fields), varying={}))
    certain = Lattice.uniform([1] * (len(stages) - 1))
    return replace(problem, stages=stages, tree=certain, scenario_names=None, sampled=False)
