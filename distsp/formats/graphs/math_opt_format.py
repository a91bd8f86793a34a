"""The linear and quadratic part of MathOptFormat, in which StochOptFormat gives a subproblem."""

from typing import Any, NamedTuple

import numpy as np

from distsp.errors import InputError
from distsp.formats.graphs.documents import entry

# Each set's keys for its lower and its upper limit.
LIMITS = {
    "LessThan": (None, "upper"),
    "GreaterThan": ("lower", None),
    "EqualTo": ("value", "value"),
    "Parameter": ("value", "value"),
    "Interval": ("lower", "upper"),
}
Term = tuple[float, tuple[str, ...]]  # a coefficient, times up to two variables


class Row(NamedTuple):
    name: str
    terms: list[Term]
    lower: float
    upper: float


class Model(NamedTuple):
    bounds: dict[str, tuple[float, float]]  # of every variable
    integers: set[str]
    rows: list[Row]
    objective: list[Term]
    sense: str


def read_model(document: Any, where: str) -> Model:
    version = entry(document, "version", dict, where, {"major": 1})
    if entry(version, "major", int, f"the version of {where}") > 1:
        raise InputError(f"{where} is in version {version['major']} of MathOptFormat, and not 1")
    variables = entry(document, "variables", list, where)
    names = [entry(it, "name", str, f"a variable of {where}") for it in variables]
    bounds, integers, rows = dict.fromkeys(names, (-np.inf, np.inf)), set[str](), list[Row]()
    if len(bounds) < len(names):
        raise InputError(f"{where} has two variables named {max(names, key=names.count)}")
    for k, constraint in enumerate(entry(document, "constraints", list, where, []), 1):
        label = f"constraint {k} of {where}"
        function, allowed = (entry(constraint, it, dict, label) for it in ("function", "set"))
        terms, kind = _terms(function, label, bounds), _kind(allowed, label)
        is_bound = _kind(function, label).endswith("Variable")
        if kind in LIMITS:
            ends = zip(LIMITS[kind], (-np.inf, np.inf), strict=True)
            lower, upper = (entry(allowed, key, float, label) if key else end for key, end in ends)
        elif is_bound and kind in ("Integer", "ZeroOne"):
            lower, upper = (0.0, 1.0) if kind == "ZeroOne" else (-np.inf, np.inf)
            integers.add(terms[0][1][0])
        else:
            raise InputError(f"{label} has the set {kind}, which is not supported")
        if is_bound:
            name = terms[0][1][0]
            bounds[name] = max(bounds[name][0], lower), min(bounds[name][1], upper)
        else:
            name = entry(constraint, "name", str, label, "") or f"row[{len(rows)}]"
            rows.append(Row(name, terms, lower, upper))
    objective, label = entry(document, "objective", dict, where), f"the objective of {where}"
    if (sense := entry(objective, "sense", str, label)) not in ("min", "max", "feasibility"):
        raise InputError(f"{label} has the sense {sense}, which is not supported")
    is_blank = sense == "feasibility"
    terms = [] if is_blank else _terms(entry(objective, "function", dict, label), label, bounds)
    return Model(bounds, integers, rows, terms, sense)


def _kind(owner: dict[str, Any], where: str) -> str:
    return entry(owner, "head" if "head" in owner else "type", str, where)


def _terms(function: dict[str, Any], where: str, variables: dict[str, Any]) -> list[Term]:
    def term(owner: Any, *keys: str) -> Term:
        names = tuple(entry(owner, key, str, where) for key in keys)
        for name in (name for name in names if name not in variables):
            raise InputError(f"{where} uses {name}, which is no variable")
        coefficient = 1.0 if owner is function else entry(owner, "coefficient", float, where)
        return coefficient / (2 if names[1:] == names[:1] else 1), names  # a square's is doubled

    kind = _kind(function, where)
    if kind in ("Variable", "SingleVariable"):
        return [term(function, "name" if "name" in function else "variable")]
    if kind not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
        raise InputError(f"{where} is a {kind}, which is not supported")
    is_affine = kind == "ScalarAffineFunction"
    linear = entry(function, "terms" if is_affine else "affine_terms", list, where)
    products = [] if is_affine else entry(function, "quadratic_terms", list, where)
    return [
        (entry(function, "constant", float, where, 0.0), ()),
        *(term(it, "variable") for it in linear),
        *(term(it, "variable_1", "variable_2") for it in products),
    ]
