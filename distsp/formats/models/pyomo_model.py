"""Reading a Pyomo model. Pyomo's own standard form does the algebra."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.repn import generate_standard_repn

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.models.flat import CONTINUOUS, EITHER, INTEGER, Entries, FlatModel
from distsp.formats.models.ordered_sets import OrderedSet, with_ordered_sets

# Active components that constrain nothing. Any other kind is refused rather than left out.
HARMLESS = {pyo.Block, pyo.Suffix}
SOS_SUFFIXES = ("sosno", "sos")  # by which AMPL's solvers are told of such constraints
HARMLESS_IN_KERNEL = IBlock, IExpression, IParameter, ISuffix
UNSUPPORTED = "distsp takes convex quadratic terms, and no others"

Named = list[tuple[str, Any]]


class PyomoReading:
    def __init__(self, model: Any) -> None:
        is_kernel = isinstance(model, IBlock)
        if not (is_kernel or (hasattr(model, "block_data_objects") and model.is_constructed())):
            raise InputError("expected a ConcreteModel, or the instance of an AbstractModel")
        self._variables: list[Any] = []
        self._names: list[str] = []
        self.columns_by_id: dict[int, int] = {}
        constraints, objectives, sets = self._walk_kernel(model) if is_kernel else self._walk(model)
        if len(objectives) != 1:
            raise InputError(f"the model needs one active objective, and has {len(objectives)}")
        columns: list[int] = []
        rows, values, limits, row_products = [], [], [], {}
        for row, (name, constraint) in enumerate(constraints):
            lower, body, upper = _sides(name, constraint)
            terms = _terms(body, f"constraint {name}")
            if terms.quadratic_vars:
                if upper == inf:
                    lower, upper, terms = -inf, -lower, _terms(-body, name)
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
        terms = _terms(objective.expr, f"objective {name}")
        costed = [self._column(variable) for variable in terms.linear_vars]
        products = self._products(terms)
        ordered = [self._ordered_set(*it) for it in sets]
        cost = np.zeros(len(self._names))
        cost[costed] = terms.linear_coefs
        domains = np.array(list(map(_domain, self._names, self._variables)), float).reshape(-1, 3)
        flat = FlatModel(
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
        self.flat = with_ordered_sets(flat, ordered)

    def columns_of(self, variables: Any) -> list[int]:
        if id(variables) in self.columns_by_id:
            return [self.columns_by_id[id(variables)]]
        is_component = hasattr(type(variables), "is_indexed") and not isinstance(
            variables, Sequence
        )
        if isinstance(variables, Mapping) or (is_component and variables.is_indexed()):
            variables = variables.values()
        elif is_component or isinstance(variables, str) or not isinstance(variables, Iterable):
            raise InputError(
                f"{getattr(variables, 'name', variables)} is not a variable of this model"
            )
        return [column for item in variables for column in self.columns_of(item)]

    def load(self, x: Floats) -> None:
        for variable, value in zip(self._variables, x.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def _walk(self, model: Any) -> list[Named]:
        """Register the variables, and give the active constraints, objectives and ordered sets."""
        found = {kind: Named() for kind in (pyo.Constraint, pyo.Objective, pyo.SOSConstraint)}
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
                        f"the suffix {component.name} declares SOS constraints in a form that is "
                        "not supported; write them as SOSConstraint components"
                    )
                elif kind not in HARMLESS and _constrains(component):
                    raise InputError(
                        f"{component.name} is a {kind.__name__}, which is not supported; "
                        "transform it to linear constraints first"
                    )
        return list(found.values())

    def _walk_kernel(self, model: Any) -> list[Named]:
        """The components of a block of pyomo.kernel."""
        found = {kind: Named() for kind in (IConstraint, IObjective, ISOS)}
        for member in model.components(active=True):
            name, kind = member.getname(fully_qualified=True, relative_to=model), member.ctype
            if kind is IVariable:
                self._register(name, member)
            elif kind in found:
                found[kind].append((name, member))
            elif not issubclass(kind, HARMLESS_IN_KERNEL):
                raise InputError(f"{name} is a {type(member).__name__}, which is not supported")
        return list(found.values())

    def _ordered_set(self, name: str, constraint: Any) -> OrderedSet:
        items = constraint.items() if isinstance(constraint, ISOS) else constraint.get_items()
        ordered = sorted(items, key=lambda item: pyo.value(item[1]))
        return OrderedSet(name, constraint.level, [self._column(it) for it, _ in ordered])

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


def _terms(expression: Any, label: str) -> Any:
    try:
        terms = generate_standard_repn(expression, quadratic=True)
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
