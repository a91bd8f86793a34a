"""PIQP, an interior-point solver for convex QPs and LPs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import piqp

from distsp import clock
from distsp.arrays import Bools, Floats, Ints
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status
from distsp.sparse import SparseStack

STATUSES = {
    piqp.PIQP_SOLVED.value: Status.OPTIMAL,
    # On programs with no interior PIQP often has the answer but cannot tell. Verification can.
    piqp.PIQP_MAX_ITER_REACHED.value: Status.OPTIMAL,
    piqp.PIQP_PRIMAL_INFEASIBLE.value: Status.INFEASIBLE,
    piqp.PIQP_DUAL_INFEASIBLE.value: Status.UNBOUNDED,
}
PLAIN = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-11,
    "eps_duality_gap_rel": 1e-8,
    "max_iter": 100,
    "tau": 0.999,
    # At their defaults these call feasible programs infeasible once solutions reach the thousands.
    "eps_primal_inf": 1e-14,
    "eps_dual_inf": 1e-14,
}
CAREFUL = {
    "eps_abs": 1e-10,
    "iterative_refinement_always_enabled": True,
    "reg_lower_limit": 1e-8,
    "reg_finetune_lower_limit": 1e-9,
    "max_iter": 200,
    "tau": 0.95,
}
RESCALED = {
    "iterative_refinement_always_enabled": True,
    "preconditioner_scale_cost": True,
    "tau": 0.99,
}
DUALITY_GAP = 1e-8
FAR_LIMIT = 1e7  # quantity units


class PiqpBackend:
    """One solver object serves all members: only what differs between them is swapped in."""

    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._solver: Any = None
        self._loaded: Programs | None = None
        self._equalities: Bools = np.zeros(0, bool)
        self._inequalities: Bools = np.zeros(0, bool)

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        if self._settings.seconds_left <= 0:
            return Solutions.unsolved(programs)
        is_last_resort = self._options.get("preconditioner_scale_cost")  # which keeps every limit
        programs = _in_own_unit(programs) if is_last_resort else _without_far_limits(programs)
        free = np.isinf(programs.row_lower) & np.isinf(programs.row_upper)
        if (free != free[0]).any():  # PIQP erases a free row for good, so such members go apart
            solutions = Solutions.unsolved(programs)
            kinds = np.unique(free, axis=0, return_inverse=True)[1].ravel()
            for members in map(np.flatnonzero, kinds == np.unique(kinds)[:, None]):
                solutions.put(members, self._solve(programs.take(members), limits))
            return solutions
        return self._solve(programs, limits)

    def _solve(self, programs: Programs, limits: MilpLimits) -> Solutions:
        solutions, updates = Solutions.unsolved(programs), self._updates(programs)
        allowed = (limits.abs_gap or 0.0) / programs.cost_unit / programs.quantity_unit
        self._solver.settings.eps_duality_gap_abs = max(allowed, DUALITY_GAP)
        update, solve, result = self._solver.update, self._solver.solve, self._solver.result
        all_x, all_y = solutions.x, np.zeros((programs.count, self._equalities.sum()))
        all_z = np.zeros((programs.count, self._inequalities.sum()))
        has_inequalities = all_z.size > 0
        codes, inside = [], 0.0
        for member, arguments in zip(range(programs.count), updates, strict=False):
            self._settings.timers.count_off("subproblems", member, programs.count)
            began = clock.now()
            update(*arguments)
            code = solve()
            inside += clock.now() - began
            codes.append(int(code))
            all_x[member], all_y[member] = result.x, result.y
            if has_inequalities:
                all_z[member] = result.z_l - result.z_u
            if self._settings.seconds_left <= 0:
                break
        self._settings.timers.seconds["solver"] += inside
        solutions.status[: len(codes)] = [STATUSES.get(code, Status.FAILED) for code in codes]
        all_x *= programs.quantity_unit
        solutions.duals[:, self._equalities] = -programs.cost_unit * all_y
        solutions.duals[:, self._inequalities] = programs.cost_unit * all_z
        return solutions

    def _updates(self, programs: Programs) -> Iterable[tuple[Any, ...]]:
        """Set the solver up if need be; then, for each member, the arguments of `update`."""
        old, unit = self._loaded, programs.quantity_unit
        equal = (programs.row_lower == programs.row_upper).all(axis=0)
        limited = (np.isfinite(programs.row_lower) | np.isfinite(programs.row_upper)).any(axis=0)
        if not (
            old
            and old.matrix is programs.matrix
            and old.hessian is programs.hessian
            and old.quantity_unit == unit
            and np.array_equal(equal, self._equalities)
            and np.array_equal(limited & ~equal, self._inequalities)
        ):
            old, self._equalities, self._inequalities = None, equal, limited & ~equal
            hessian, matrix = programs.hessian, programs.matrix
            upper = hessian.rows <= hessian.columns
            entries = (hessian.rows[upper], hessian.columns[upper], hessian.values[:, upper])
            upper_triangle = SparseStack(hessian.shape, *entries)
            self._matrices = {
                "P": upper_triangle.with_values(upper_triangle.values * unit / programs.cost_unit),
                "A": matrix.block(self._equalities, slice(None)),
                "G": matrix.block(self._inequalities, slice(None)),
            }
        vectors = {
            "c": ("cost", programs.cost / programs.cost_unit),
            "b": ("row_lower", programs.row_lower[:, self._equalities] / unit),
            "h_l": ("row_lower", programs.row_lower[:, self._inequalities] / unit),
            "h_u": ("row_upper", programs.row_upper[:, self._inequalities] / unit),
            "x_l": ("lower", programs.lower / unit),
            "x_u": ("upper", programs.upper / unit),
        }
        if old is None:
            self._set_up({name: values[0] for name, (_, values) in vectors.items()})
        streams: dict[str, Iterable[Any]] = {}
        for name, stack in self._matrices.items():
            streams[name] = repeat(None) if stack.is_shared else _members(stack)
        for name, (source, values) in vectors.items():
            is_loaded = old is None or getattr(old, source) is getattr(programs, source)
            if not values.size or (is_loaded and len(values) == 1):
                streams[name] = repeat(None)
            else:
                values = np.ascontiguousarray(values)
                streams[name] = values if len(values) > 1 else repeat(values[0])
        self._loaded = programs
        order = ("P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u")
        return zip(*(streams[name] for name in order), strict=False)

    def _set_up(self, vectors: dict[str, Floats]) -> None:
        self._solver = piqp.SparseSolver()
        for name, value in self._options.items():
            setattr(self._solver.settings, name, value)
        matrices = {name: stack.member(0) for name, stack in self._matrices.items()}
        with self._settings.timers.measure("solver"):
            self._solver.setup(**matrices, **vectors)


def _without_far_limits(programs: Programs) -> Programs:
    """Big-M limits ruin an interior point's start. Verification notices if one was needed."""
    changes: dict[str, Any] = {}
    for name, side in (("lower", -1), ("upper", 1), ("row_lower", -1), ("row_upper", 1)):
        limits = getattr(programs, name)
        far = np.isfinite(limits) & (side * limits > FAR_LIMIT * programs.quantity_unit)
        if far.any():
            changes[name] = np.where(far, side * np.inf, limits)
    return replace(programs, **changes)


def _in_own_unit(programs: Programs) -> Programs:
    """A state that is far out puts the solution far from the problem's unit of quantity. The limits
    that exclude zero tell how far."""
    sides = programs.lower, programs.row_lower, -programs.upper, -programs.row_upper
    unit = max(it.max(initial=programs.quantity_unit, where=it < np.inf) for it in sides)
    return replace(programs, quantity_unit=float(unit))


def _members(stack: SparseStack) -> Iterable[Any]:
    """One SciPy matrix, refilled for each member: a new one costs more than a small solve."""
    matrix = stack.member(0)
    for values in stack.values:
        matrix.data[:] = values
        yield matrix
