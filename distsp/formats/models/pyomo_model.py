"""Reading a Pyomo model. Pyomo's own standard form does the algebra."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.repn import generate_standard_repn

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.models.flat import CONTINUOUS, EITHER, INTEGER, Entries, FlatModel

# Active components that constrain nothing. Any other kind is refused rather than left out.
HARMLESS = {pyo.Block, pyo.Suffix}
SOS_SUFFIXES = ("sosno", "sos")  # by which AMPL's solvers are told of such constraints
UNSUPPORTED = "distsp takes convex quadratic terms in objectives and in stage models, and no others"


class PyomoReading:
    def __init__(self, model: Any, takes_quadratic_rows: bool) -> None:
        if not hasattr(model, "block_data_objects") or not model.is_constructed():
            raise InputError("expected a ConcreteModel, or the instance of an AbstractModel")
        self._variables: list[Any] = []
        self._names: list[str] = []
        self.columns_by_id: dict[int, int] = {}
        constraints, objectives = self._walk(model)
        if len(objectives) != 1:
            raise InputError(f"the model needs one active objective, and has {len(objectives)}")
        columns: list[int] = []
        rows, values, limits, row_products = [], [], [], {}
        for row, (name, constraint) in enumerate(constraints):
            lower, body, upper = _sides(name, constraint)
            terms = _terms(body, f"constraint {name}", takes_quadratic_rows)
            if terms.quadratic_vars:
                if upper == inf:
                    lower, upper, terms = -inf, -lower, _terms(-body, name, quadratic=True)
                if lower > -inf:
                    raise InputError(
                        f"constraint {name} is quadratic and has two sides, so is not convex"
                    )
                row_products[row] = self._products(terms)
            rows += [row] * len(terms.linear_vars)
            columns += map(self._column, terms.linear_vars)
            values += terms.linear_coefs
            limits.append((lower - terms.constant, upper - terms.constant))
        name, objective = objectives[0]
        terms = _terms(objective.expr, f"objective {name}", quadratic=True)
        costed = [self._column(variable) for variable in terms.linear_vars]
        products = self._products(terms)
        cost = np.zeros(len(self._names))
        cost[costed] = terms.linear_coefs
        domains = np.array(list(map(_domain, self._names, self._variables)), float).reshape(-1, 3)
        self.flat = FlatModel(
            self._names,
            [name for name, _ in constraints],
            cost,
            domains[:, 0],
            domains[:, 1],
            domains[:, 2],
            np.array([lower for lower, _ in limits], float),
            np.array([upper for _, upper in limits], float),
            Entries.of(rows, columns, values),
            products,
            float(terms.constant),
            objective.sense == pyo.maximize,
            row_products,
        )

    def columns_of(self, variables: Any) -> list[int]:
        if id(variables) in self.columns_by_id:
            return [self.columns_by_id[id(variables)]]
        is_component = hasattr(type(variables), "is_indexed")
        if isinstance(variables, Mapping) or (is_component and variables.is_indexed()):
            variables = variables.values()
        elif is_component or isinstance(variables, str) or not isinstance(variables, Iterable):
            raise InputError(
                f"{getattr(variables, 'name', variables)} is not a variable of this model"
            )
        return [column for item in variables for column in self.columns_of(item)]

    def load(self, x: Floats) -> None:
        for variable, value in zip(self._variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def _walk(self, model: Any) -> tuple[list[tuple[str, Any]], list[tuple[str, Any]]]:
        """Register the variables, and give the active constraints and objectives by name."""
        found: dict[type, list[tuple[str, Any]]] = {pyo.Constraint: [], pyo.Objective: []}
        seen: set[int] = set()
        for block in model.block_data_objects(active=True):
            prefix = "" if block is model else block.getname(True, relative_to=model) + "."
            for component in block.component_objects(descend_into=False):
                kind = component.ctype
                if kind is pyo.Var and not component.is_reference():
                    for name, variable in _members(prefix, component):
                        self._register(name, variable)
                elif kind in found and component.active:
                    for name, member in _members(prefix, component):
                        if member.active and id(member) not in seen:
                            seen.add(id(member))
                            found[kind].append((name, member))
                elif kind is pyo.Suffix and component.local_name in SOS_SUFFIXES and len(component):
                    raise InputError(
                        f"the suffix {component.name} declares SOS constraints, which are not "
                        "supported; write them with binary variables"
                    )
                elif kind not in HARMLESS and _constrains(component):
                    raise InputError(
                        f"{component.name} is a {kind.__name__}, which is not supported; "
                        "transform it to linear constraints first"
                    )
        return found[pyo.Constraint], found[pyo.Objective]

    def _products(self, terms: Any) -> Entries:
        pairs = np.reshape(
            [list(map(self._column, pair)) for pair in terms.quadratic_vars], (-1, 2)
        )
        return Entries.of(pairs[:, 0], pairs[:, 1], terms.quadratic_coefs)

    def _register(self, name: str, variable: Any) -> None:
        self.columns_by_id[id(variable)] = len(self._names)
        self._names.append(name)
        self._variables.append(variable)

    def _column(self, variable: Any) -> int:
        if (
            id(variable) not in self.columns_by_id
        ):  # it lives in an inactive block, or another model
            name = variable.name
            self._register(f"{name}#{len(self._names)}" if name in self._names else name, variable)
        return self.columns_by_id[id(variable)]


def set_parameters(model: Any, values: Mapping[str, Any]) -> None:
    """Set mutable parameters or fixed variables by name. An indexed one takes a dict or a list."""
    for name, value in values.items():
        target = model.find_component(name) if isinstance(name, str) else None
        is_variable = target is not None and target.ctype is pyo.Var
        if not is_variable and not (target is not None and _is_mutable(target)):
            raise InputError(f"an outcome sets {name}, which is not a Param with mutable=True")
        if not target.is_indexed():
            pairs: Iterable[tuple[Any, Any]] = [(None, value)]
        elif isinstance(value, Mapping):
            pairs = value.items()
        else:
            pairs = zip(target.index_set(), np.ravel(value).tolist(), strict=True)
        for index, number in pairs:
            if is_variable:
                (target if index is None else target[index]).fix(number)
            elif index is None:
                target.set_value(number)
            else:
                target[index] = number


def _is_mutable(component: Any) -> bool:
    return component.ctype is pyo.Param and component.parent_component().mutable


def _constrains(component: Any) -> bool:
    """Only components that can be switched off can take part in a model's feasible set."""
    if component.ctype.__name__ in ("ContinuousSet", "DerivativeVar"):
        return component.ctype.__name__ == "DerivativeVar"  # until it is discretised
    if not hasattr(component, "deactivate") or not component.active:
        return False
    return any(member.active for member in component.values())


def _members(prefix: str, component: Any) -> Iterator[tuple[str, Any]]:
    name = prefix + component.local_name
    if not component.is_indexed():
        return ((name, member) for member in component.values())
    return ((name + _index_text(index), member) for index, member in component.items())


@lru_cache(maxsize=2**18, typed=True)
def _index_text(index: Any) -> str:
    """Pyomo's spelling of an index is slow, and every scenario has the same ones."""
    return index_repr(index)


def _sides(name: str, constraint: Any) -> tuple[float, Any, float]:
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"constraint {name} cannot be evaluated: {error}") from None
    return -inf if lower is None else lower, body, inf if upper is None else upper


def _terms(expression: Any, label: str, quadratic: bool) -> Any:
    try:
        terms = generate_standard_repn(expression, quadratic=quadratic)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{label} cannot be evaluated: {error}") from None
    if terms.nonlinear_expr is not None:
        term = str(terms.nonlinear_expr)
        term = term if len(term) <= 80 else term[:77] + "..."
        raise InputError(f"{label} has the nonlinear term {term}; {UNSUPPORTED}")
    return terms


def _domain(name: str, variable: Any) -> tuple[float, float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"variable {name} is fixed, but has no value")
        return variable.value, variable.value, EITHER
    if variable.is_continuous():
        kind = CONTINUOUS
    elif variable.is_integer():
        kind = INTEGER
    else:
        raise InputError(f"the domain of {name} is neither an interval nor its integers")
    lower, upper = variable.bounds
    return -inf if lower is None else lower, inf if upper is None else upper, kind
