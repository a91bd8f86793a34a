"""Parameters that outcomes set in vain, as when a model has read them by their value."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters

from distsp.formats.models.pyomo_model import set_parameters


def random_parameters(model: Any, outcomes: Sequence[Mapping[str, Any]]) -> dict[str, bool]:
    """For each name whose values differ between outcomes, whether the model depends on it."""
    if len(outcomes) < 2:
        return {}
    used = {id(it) for part in _expressions(model) for it in identify_mutable_parameters(part)}
    found = {}
    for name in outcomes[0]:
        target = model.find_component(name)
        members = list(target.values()) if target.is_indexed() else [target]
        seen = set()
        for outcome in outcomes:
            set_parameters(model, {name: outcome[name]})
            seen.add(tuple(pyo.value(it, exception=False) for it in members))
            if len(seen) > 1:
                found[name] = target.ctype is pyo.Var or not used.isdisjoint(map(id, members))
                break
    return found


def _expressions(model: Any) -> Iterator[Any]:
    for it in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        yield it.expr
    for variable in model.component_data_objects(pyo.Var):
        yield from (variable.lower, variable.upper)
