"""Reading a gurobipy model, which needs no licence beyond the one that built it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.models.flat import CONTINUOUS, INTEGER, Entries, FlatModel

# The model attributes that count or flag what is read here, or what does not change the problem.
ACCEPTED = {"NumVars", "NumIntVars", "NumBinVars", "NumConstrs", "NumNZs", "NumQNZs", "NumObj"}
ACCEPTED |= {"IsMIP", "IsQP", "IsNLP", "IsConvex", "NumStart", "NumObjPasses"}
SUPPORTED = (
    "that is not supported: distsp takes linear constraints and a linear or quadratic objective"
)


class GurobiReading:
    def __init__(self, model: Any) -> None:
        model.update()
        _require_supported(model)
        self._variables, constraints = model.getVars(), model.getConstrs()

        def of_variables(name: str) -> Any:
            return np.array(model.getAttr(name, self._variables))

        names, types = of_variables("VarName").tolist(), of_variables("VType")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"several variables are named {repeated[0]}, and names must differ")
        if (is_semi := ~np.isin(types, ["C", "I", "B"])).any():
            raise InputError(f"variable {names[is_semi.argmax()]} is semi-continuous")
        lower, upper, is_binary = of_variables("LB"), of_variables("UB"), types == "B"
        rhs, senses = (np.array(model.getAttr(name, constraints)) for name in ("RHS", "Sense"))
        matrix, objective = model.getA().tocoo(), model.getObjective()
        terms = range(objective.size() if model.NumQNZs else 0)
        self.flat = FlatModel(
            names,
            _distinct(model.getAttr("ConstrName", constraints)),
            of_variables("Obj"),
            np.where(is_binary, np.maximum(lower, 0.0), lower),
            np.where(is_binary, np.minimum(upper, 1.0), upper),
            np.where(types == "C", CONTINUOUS, INTEGER),
            np.where(senses == "<", -np.inf, rhs),
            np.where(senses == ">", np.inf, rhs),
            Entries.of(matrix.row, matrix.col, matrix.data),
            Entries.of(
                [objective.getVar1(k).index for k in terms],
                [objective.getVar2(k).index for k in terms],
                [objective.getCoeff(k) for k in terms],
            ),
            model.ObjCon,
            model.ModelSense < 0,
        )

    def columns_of(self, variables: Any) -> list[int]:
        if hasattr(type(variables), "tolist"):
            variables = variables.tolist()
        if isinstance(variables, Mapping):
            variables = variables.values()
        if isinstance(variables, Iterable) and not isinstance(variables, str):
            return [column for item in variables for column in self.columns_of(item)]
        column = variables.index if type(variables).__name__ == "Var" else -1
        if not (0 <= column < len(self._variables) and variables.sameAs(self._variables[column])):
            raise InputError(f"{variables} is not a variable of this model")
        return [column]

    def load(self, x: Floats) -> None:
        """Gurobi's solution attributes cannot be set."""


def _require_supported(model: Any) -> None:
    """Whatever else a model counts or flags is refused, so a later gurobipy can slip nothing by."""
    from gurobipy import GRB, GurobiError, LinExpr, QuadExpr  # loaded already, with the model

    if not model.IsMultiObj and not isinstance(model.getObjective(), LinExpr | QuadExpr):
        raise InputError(f"the objective is nonlinear; {SUPPORTED}")
    for attribute in dir(GRB.Attr):
        if attribute.startswith(("Num", "Is")) and attribute not in ACCEPTED:
            with suppress(AttributeError, GurobiError):  # it is not one of the whole model
                if model.getAttr(attribute):
                    raise InputError(f"{_unsupported_part(model, attribute)}; {SUPPORTED}")


def _unsupported_part(model: Any, attribute: str) -> str:
    nonlinear: list[Any] = getattr(model, "getNLConstrs", list)()
    parts = [
        *(f"constraint {row.QCName} is quadratic" for row in model.getQConstrs()),
        *(f"constraint {row.GenConstrName} is a general one" for row in model.getGenConstrs()),
        *(f"constraint {row.NLCName} is nonlinear" for row in nonlinear),
        *["the model has SOS constraints"] * bool(model.NumSOS),
        *["the objective is piecewise linear"] * bool(model.NumPWLObjVars),
        *["the model has a multi-objective"] * bool(model.IsMultiObj),
        *["the model has Gurobi's own scenarios"] * bool(model.NumScenarios),
    ]
    return parts[0] if parts else f"the model has {attribute} set"


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result
