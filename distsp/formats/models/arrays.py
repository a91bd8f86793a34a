"""Problems given as NumPy and SciPy arrays, one set a stage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.formats.models.fields import Field, Sketch
from distsp.formats.models.flat import INFINITE
from distsp.formats.models.graphs import (
    Chances,
    Cycle,
    as_graph,
    is_graph,
    node_count,
)
from distsp.formats.models.probabilities import checked_probabilities
from distsp.formats.models.quadratic_rows import quadratic_row
from distsp.formats.models.user_code import blaming
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.problem.stage import Pattern, QuadraticRow, Separable
from distsp.problem.tree import ExplicitTree, Lattice, Tree
from distsp.timing import Timers


@dataclass(frozen=True, kw_only=True)
class StageArrays:
    """The stage pays cost·x + ½ uᵀ·hessian·u + constant, where
    row_lower ≤ matrix·x + link·y ≤ row_upper and lower ≤ x ≤ upper.

    y is the columns of the stage before, or of all earlier stages. u is x, or y and then x.
    What is random has one more axis in front, or is a list of sparse matrices. Its entries are
    independent outcomes or, if `parents` numbers each one's parent, the stage's nodes.
    `probabilities` are conditional on the parent, and equal by default.

    In a policy graph, `transitions` has a row for each node of the stage before and a column for
    each of this one. `nodes` gives each outcome's node, and by default each node has one outcome.
    `probabilities` are then conditional on the node.
    """

    cost: ArrayLike
    matrix: Any = None
    link: Any = None
    row_lower: ArrayLike = -np.inf
    row_upper: ArrayLike = np.inf
    lower: ArrayLike = 0.0
    upper: ArrayLike = np.inf
    integer: ArrayLike = False
    hessian: Any = None
    quadratic_rows: Mapping[int, Any] | None = None  # row i gains ½ uᵀPu, and has no lower limit
    exponentials: Sequence[
        tuple[int, float, float]
    ] = ()  # (j, w, a) adds w·exp(a·x[j]) to the cost
    kinks: Sequence[tuple[int, float, float]] = ()  # (j, k, s) adds s·max(x[j] − k, 0)
    constant: ArrayLike = 0.0
    probabilities: ArrayLike | None = None
    parents: ArrayLike | None = None
    names: Sequence[str] | None = None
    transitions: Any = None
    nodes: ArrayLike | None = None


def compile_arrays(
    name: str, given: Sequence[StageArrays], maximize: bool, cycle: Cycle | None = None
) -> CompiledProblem:
    if not given or not all(isinstance(stage, StageArrays) for stage in given):
        raise InputError("expected a list of distsp.StageArrays, one for each stage")
    stages, tables, counts, starts = [], [], [], [0]
    alone = Communicator(Timers())  # every rank has been given all the arrays
    for t, arrays in enumerate(given):
        with blaming(f"stage {t + 1}"):
            sketch = _sketch(arrays, t, starts)
            counts.append(_count(arrays, sketch))
            if not t and counts[0] > 1:
                raise InputError("the first stage must be certain")
            terms = _separable(arrays, len(sketch.column_names))
        stage, data = sketch.finished(f"stage{t + 1}", alone)
        starts.append(starts[-1] + stage.columns)
        stages.append(replace(stage, separable=terms))
        tables.append(data)
    names = [name for stage in stages for name in stage.column_names]
    if len(set(names)) < len(names):
        raise InputError(f"two columns are named {next(n for n in names if names.count(n) > 1)}")
    tree = Lattice([]) if is_graph(given, cycle) else _tree(name, given, counts)

    def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
        return {field: values[nodes % len(values)] for field, values in tables[t].items()}

    is_lattice = isinstance(tree, Lattice)
    problem = CompiledProblem(name, stages, tree, node_data, stagewise_independent=is_lattice)
    if is_graph(given, cycle):
        problem = _as_graph(problem, given, counts, cycle)
    return problem.as_maximization() if maximize else problem


def _as_graph(
    problem: CompiledProblem, given: Sequence[StageArrays], counts: list[int], cycle: Cycle | None
) -> CompiledProblem:
    if any(stage.parents is not None for stage in given):
        raise InputError("parents are for a tree, and do not go with nodes, transitions or a cycle")
    chances = list(map(Chances.of, given, counts))

    def sources(t: int, targets: Ints) -> Ints:
        before, last = problem.stages[t - 1].columns, problem.stages[-1].columns
        if before != last:
            raise InputError(
                f"the last stage stands in for stage {t}, so it needs {before} columns, not {last}"
            )
        moved: Ints = targets + problem.column_starts[-2] - problem.column_starts[t - 1]
        return moved

    return as_graph(problem, chances, cycle, sources)


def _sketch(arrays: StageArrays, t: int, starts: list[int]) -> Sketch:
    n, start = np.atleast_1d(arrays.cost).shape[-1], starts[-1]
    if not n:
        raise InputError("cost is empty, and a stage needs a column")
    before = start - starts[max(t - 1, 0)]
    own, shape, own_values = _stack("matrix", arrays.matrix)
    link, link_shape, link_values = _stack("link", arrays.link)
    m = max(shape[0], link_shape[0])
    if arrays.matrix is not None and shape != (m, n):
        raise InputError(f"matrix has the shape {shape}, and must have {(m, n)}")
    if arrays.link is not None and (link_shape not in ((m, before), (m, start)) or not t):
        raise InputError(f"link has the shape {link_shape}, and must have {(m, before)}")
    products, size, curvatures = _stack("hessian", arrays.hessian, is_symmetric=True)
    if arrays.hessian is not None and size[0] not in (n, before + n, start + n):
        raise InputError(f"hessian has the shape {size}, and must have {n} or {before + n} rows")
    if len({len(own_values), len(link_values)} - {1}) > 1:
        raise InputError("matrix and link differ in their number of outcomes")
    sizes = {"cost": n, "lower": n, "upper": n, "row_lower": m, "row_upper": m}
    fields = {name: _vector(name, getattr(arrays, name), size) for name, size in sizes.items()}
    fields["constant"] = _vector("constant", np.reshape(arrays.constant, (-1, 1)), 1)
    fields["matrix"] = Field.of_rows(own_values).then(Field.of_rows(link_values))
    fields["hessian"] = Field.of_rows(curvatures)
    names = [f"x{t + 1}[{j}]" for j in range(n)] if arrays.names is None else list(arrays.names)
    if len(names) != n or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"names must be {n} strings")
    return Sketch(
        list(map(str, names)),
        [f"row{t + 1}[{i}]" for i in range(m)],
        _vector("integer", arrays.integer, n).template != 0,
        Pattern(
            np.append(own.rows, link.rows),
            np.append(start + own.columns, start - link_shape[1] + link.columns),
        ),
        Pattern(*(start + n - size[0] + index for index in products)),
        fields,
        tuple(_curved(arrays, fields["row_lower"], (n, before + n, start + n))),
    )


def _separable(arrays: StageArrays, count: int) -> Separable:
    parts: list[Any] = []
    for name in ("exponentials", "kinks"):
        terms = np.array(getattr(arrays, name), float).reshape(-1, 3)
        if not np.isfinite(terms).all() or not np.isin(terms[:, 0], range(count)).all():
            raise InputError(f"each of {name} must be a column's number and two finite numbers")
        if name == "exponentials" and (
            len(set(terms[:, 0])) < len(terms) or not terms[:, 1:].all()
        ):
            raise InputError("a column takes one exponential, whose weight and rate are not zero")
        parts += [terms[:, 0].astype(np.int64), terms[:, 1].copy(), terms[:, 2].copy()]
    return Separable(*parts)


def _curved(arrays: StageArrays, lower: Field, sizes: tuple[int, ...]) -> Iterator[QuadraticRow]:
    for row, given in (arrays.quadratic_rows or {}).items():
        (i, j), shape, values = _stack(f"quadratic row {row}", given)
        if (
            row not in range(len(lower.template))
            or len(values) > 1
            or shape not in zip(sizes, sizes, strict=True)
        ):
            raise InputError(
                f"quadratic row {row} must be a row, with one matrix shaped like a hessian"
            )
        if lower.template[row] > -np.inf or row in lower.varying:
            raise InputError(f"quadratic row {row} has a lower limit, so is not convex")
        shift = sizes[-1] - shape[0]
        yield quadratic_row(row, str(row), shift + i, shift + j, values[0] / 2)


def _vector(name: str, given: ArrayLike, size: int) -> Field:
    values = np.array(given, float)
    if values.ndim > 2 or (values.ndim and values.shape[-1] != size) or 0 in values.shape[:-1]:
        raise InputError(
            f"{name} has the shape {values.shape}, and must have ({size},) or (outcomes, {size})"
        )
    is_limit = name.endswith(("lower", "upper"))
    if np.isnan(values).any() or (not is_limit and np.isinf(values).any()):
        raise InputError(f"{name} holds a value that is not a finite number")
    values = np.where(is_limit & (np.abs(values) >= INFINITE), np.copysign(np.inf, values), values)
    return Field.of_rows(np.atleast_2d(values if values.ndim else np.full(size, values)))


def _stack(
    name: str, given: Any, is_symmetric: bool = False
) -> tuple[Pattern, tuple[int, int], Floats]:
    """The union of some matrices' patterns, their shape, and matrices × entries."""
    given = np.zeros((0, 0)) if given is None else given
    is_list = isinstance(given, list | tuple) and len(given) and sp.issparse(given[0])
    if sp.issparse(given) or is_list:
        matrices = [sp.coo_matrix(one, dtype=float) for one in (given if is_list else [given])]
        shape = matrices[0].shape
        if any(one.shape != shape for one in matrices):
            raise InputError(f"the outcomes of {name} differ in shape")
        keys = [one.row.astype(np.int64) * shape[1] + one.col for one in matrices]
        used, at = np.unique(np.concatenate(keys), return_inverse=True)
        values = np.zeros((len(matrices), len(used)))
        owners = np.repeat(np.arange(len(keys)), list(map(len, keys)))
        np.add.at(values, (owners, at), np.concatenate([one.data for one in matrices]))
        used, values = used[values.any(axis=0)], values[:, values.any(axis=0)]
    else:
        dense = np.array(given, float)
        if dense.ndim not in (2, 3):
            raise InputError(f"{name} must be a matrix, or one for each outcome")
        shape = dense.shape[-2:]
        flat = dense.reshape(len(dense) if dense.ndim == 3 else 1, shape[0] * shape[1])
        used = np.flatnonzero(flat.any(axis=0))
        values = flat[:, used]
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a value that is not a finite number")
    rows, columns = np.divmod(used, max(shape[1], 1))
    if is_symmetric:
        mirrored = np.lexsort((rows, columns))
        is_even = shape[0] == shape[1] and np.array_equal(
            (rows, columns), (columns[mirrored], rows[mirrored])
        )
        if not (is_even and np.allclose(values, values[:, mirrored], rtol=1e-9, atol=1e-14)):
            raise InputError(f"{name} is not symmetric")
        keep = rows >= columns
        rows, columns, values = rows[keep], columns[keep], values[:, keep]
    return Pattern(rows, columns), (shape[0], shape[1]), values


def _count(arrays: StageArrays, sketch: Sketch) -> int:
    counts = {
        name: len(field.table) for name, field in sketch.fields.items() if len(field.table) > 1
    }
    for name in ("probabilities", "parents", "nodes"):
        if (given := getattr(arrays, name)) is not None:
            counts[name] = np.size(given)
    if len(set(counts.values())) > 1:
        told = ", ".join(f"{name} {count}" for name, count in counts.items())
        raise InputError(f"the numbers of outcomes differ: {told}")
    return max(counts.values(), default=node_count(arrays.transitions))


def _tree(name: str, given: Sequence[StageArrays], counts: list[int]) -> Tree:
    def independent(t: int) -> Floats:
        return checked_probabilities(given[t].probabilities, counts[t], f"stage {t + 1}'s outcomes")

    if all(stage.parents is None for stage in given[1:]):
        return Lattice([[], *([independent(t)] for t in range(1, len(given)))])
    parents, probabilities = [np.zeros(1, np.int64)], np.ones(1)
    for t, stage in list(enumerate(given))[1:]:
        count = len(probabilities)
        if stage.parents is None:
            require_scenario_count(name, count * counts[t], "give fewer outcomes")
            own, shares = np.repeat(np.arange(count), counts[t]), np.tile(independent(t), count)
        else:
            own = np.asarray(stage.parents)
            if (np.diff(own) < 0).any() or not np.array_equal(np.unique(own), np.arange(count)):
                raise InputError(
                    f"stage {t + 1}: parents must be sorted, and name each of the {count} nodes of "
                    "the stage before, counted from 0"
                )
            own = own.astype(np.int64)
            shares = _conditional(stage.probabilities, own, t)
        parents.append(own)
        probabilities = probabilities[own] * shares
    return ExplicitTree(parents, probabilities)


def _conditional(given: ArrayLike | None, parents: Ints, t: int) -> Floats:
    children = np.bincount(parents)
    if given is None:
        return 1 / children[parents]
    shares, starts = np.array(given, float), offsets(children)
    totals = np.bincount(parents, shares)
    is_odd = ~(np.abs(totals - 1) < 1e-9) | (np.bincount(parents, shares < 0) > 0)
    for node in np.flatnonzero(is_odd).tolist():
        own = shares[starts[node] : starts[node + 1]]
        label = f"node {node}'s children in stage {t + 1}"
        checked_probabilities(own, len(own), label)
    return shares / totals[parents]
