"""The deterministic problem of the mean data."""

from dataclasses import replace

import numpy as np

from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, chunks
from distsp.problem.tree import Lattice


def mean_value_problem(problem: CompiledProblem, ranks: Ranks) -> CompiledProblem:
    """One scenario, with every random number at its expectation."""
    stages = []
    for t, stage in enumerate(problem.stages):
        means = {name: np.zeros(len(at)) for name, at in stage.varying.items()}
        for nodes in chunks(problem, t, ranks) if means else ():
            weights = problem.distinct_probabilities(t, nodes)
            for name, values in problem.node_data(t, nodes).items():
                means[name] += weights[weights > 0] @ values[weights > 0]
        means = {name: ranks.reduce(own, "sum") for name, own in means.items()}
        fields = {name: getattr(stage.template, name).copy() for name in means}
        for name, mean in means.items():
            fields[name][stage.varying[name]] = mean
        stages.append(replace(stage, template=stage.template._replace(**fields), varying={}))
    certain = Lattice.uniform([1] * (len(stages) - 1))
    plain = replace(problem, graph=None, nested_risk=None, scenario_names=None, sampled=False)
    return replace(plain, stages=stages, tree=certain)
