"""From a user's model to the reader of its modelling library, which loads only then."""

from typing import Any

from distsp.errors import InputError
from distsp.formats.models.flat import PlainReading, Reading


def read_model(model: Any) -> Reading:
    if isinstance(model, PlainReading):
        return model
    libraries = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "pyomo" in libraries:
        from distsp.formats.models.pyomo_model import PyomoReading

        return PyomoReading(model)
    if "gurobipy" in libraries:
        from distsp.formats.models.gurobi_model import GurobiReading

        return GurobiReading(model)
    hint = "; see distsp.from_linopy" * ("linopy" in libraries)
    raise InputError(f"expected a Pyomo or gurobipy model, not {type(model).__name__}{hint}")
