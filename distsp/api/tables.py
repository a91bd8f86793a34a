"""Results as pandas tables, with the columns of a report's CSV."""

from typing import Any

import numpy as np

from distsp.certificate.outcomes import unweighted
from distsp.certificate.policy import Policy
from distsp.errors import InputError
from distsp.problem.model import HELPER, CompiledProblem


def by_node(problem: CompiledProblem, whole: Policy, is_duals: bool) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise InputError("a table needs pandas: install distsp's 'pandas' extra") from None
    tree, parts = problem.tree, []
    for t, (stage, values) in enumerate(zip(problem.stages, whole.decisions, strict=True)):
        names = np.array(list(stage.row_names if is_duals else stage.column_names), object)
        own = np.flatnonzero([not it.startswith(HELPER) for it in names])
        nodes = np.arange(len(values))
        is_named = t == tree.stages - 1 and problem.scenario_names
        heads = {
            "stage": np.full(len(nodes), t + 1),
            "node": nodes,
            "parent": tree.parents(t, nodes) if t else np.array([-1]),
            "probability": tree.probabilities(t, nodes),
            "scenario": np.array(
                list(problem.scenario_names or ()) if is_named else [""] * len(nodes), object
            ),
        }
        part = {name: np.repeat(it, len(own)) for name, it in heads.items()}
        part["constraint" if is_duals else "variable"] = np.tile(names[own], len(nodes))
        if is_duals:
            part["dual"] = unweighted(problem, whole, t, nodes)[:, own].ravel()
        part["weighted_dual" if is_duals else "value"] = values[:, own].ravel() + 0.0
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)
