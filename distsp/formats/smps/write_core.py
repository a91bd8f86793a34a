"""Writing one program as free-format MPS."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from distsp.arrays import Floats
from distsp.programs.batch import Programs


@dataclass(frozen=True)
class Naming:
    """Names without blanks or repeats, and set names that clash with none of them."""

    columns: list[str]
    rows: list[str]
    objective: str
    rhs: str
    ranges: str
    bounds: str

    @classmethod
    def of(cls, columns: Iterable[str], rows: Iterable[str]) -> "Naming":
        *row_names, objective = distinct([*rows, "OBJ"])
        *column_names, rhs, ranges, bounds = distinct([*columns, "RHS", "RNG", "BND"])
        return cls(column_names, row_names, objective, rhs, ranges, bounds)


def distinct(names: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        name = "_".join(name.split())
        name = "_" + name if name[0] in "*$" else name  # these would open a comment
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def number(value: float) -> str:
    return repr(value + 0.0) if math.isfinite(value) else "1e30" if value > 0 else "-1e30"


def line(code: str, *fields: str) -> str:
    """A line in MPS's fixed columns, as far as the fields' lengths allow."""
    return f" {code:<2} " + "  ".join(f"{field:<8}" for field in fields).rstrip()


def row_types(lower: Floats, upper: Floats) -> NDArray[np.str_]:
    """One type for each row that serves all its nodes; the arguments are nodes × rows."""
    no_lower, no_upper = np.isinf(lower), np.isinf(upper)
    cases = [(lower == upper).all(axis=0), (no_lower & no_upper).all(axis=0)]
    return np.select([*cases, (no_lower & ~no_upper).any(axis=0)], ["E", "N", "L"], "G")


def rhs_and_ranges(types: NDArray[np.str_], lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    has_range = (types != "E") & np.isfinite(lower) & np.isfinite(upper)
    widths = np.subtract(upper, lower, out=np.full(has_range.shape, np.inf), where=has_range)
    return np.where(types == "L", upper, lower), widths


def mps_lines(
    name: str, program: Programs, maximize: bool, naming: Naming, types: Sequence[str]
) -> Iterator[str]:
    """The MPS text of the first member, with the objective in the user's sense."""
    sign, columns = -1.0 if maximize else 1.0, naming.columns
    yield f"NAME          {distinct([name])[0]}"
    if maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", line("N", naming.objective))
    yield from map(line, types, naming.rows)
    yield "COLUMNS"
    yield from _column_lines(program, sign, naming)
    rhs, ranges = rhs_and_ranges(np.array(types), program.row_lower[0], program.row_upper[0])
    yield "RHS"
    if constant := sign * float(program.constant[0, 0]):
        yield line("", naming.rhs, naming.objective, number(-constant))
    for row, kind, value in zip(naming.rows, types, rhs.tolist(), strict=True):
        if value and kind != "N":
            yield line("", naming.rhs, row, number(value))
    if len(ranged := np.flatnonzero(np.isfinite(ranges))):
        yield "RANGES"
        yield from (
            line("", naming.ranges, naming.rows[i], number(float(ranges[i]))) for i in ranged
        )
    yield "BOUNDS"
    limits = (program.lower[0].tolist(), program.upper[0].tolist(), program.integer.tolist())
    for column, lower, upper, is_integer in zip(columns, *limits, strict=True):
        for code, *value in _bounds(lower, upper, is_integer):
            yield line(code, naming.bounds, column, *value)
    if program.is_quadratic:
        yield "QUADOBJ"
        rows, others, values = program.hessian.entries
        for i, j, value in zip(rows.tolist(), others.tolist(), values[0].tolist(), strict=True):
            if i >= j:
                yield line("", columns[j], columns[i], number(sign * value))
    yield "ENDATA"


def _column_lines(program: Programs, sign: float, naming: Naming) -> Iterator[str]:
    starts = program.matrix.column_starts.tolist()
    rows, values = program.matrix.rows.tolist(), program.matrix.values[0].tolist()
    in_integers = False
    for j, (column, cost) in enumerate(zip(naming.columns, program.cost[0].tolist(), strict=True)):
        if program.integer[j] != in_integers:
            in_integers = not in_integers
            yield line("", "MARKER", "'MARKER'", "'INTORG'" if in_integers else "'INTEND'")
        if cost or starts[j] == starts[j + 1]:
            yield line("", column, naming.objective, number(sign * cost))
        for k in range(starts[j], starts[j + 1]):
            yield line("", column, naming.rows[rows[k]], number(values[k]))
    if in_integers:
        yield line("", "MARKER", "'MARKER'", "'INTEND'")


def _bounds(lower: float, upper: float, is_integer: bool) -> Iterator[tuple[str, ...]]:
    """Spelled out wherever readers disagree on the default."""
    if lower == upper:
        yield "FX", number(lower)
    elif lower == -math.inf and upper == math.inf:
        yield ("FR",)
    else:
        if lower == -math.inf:
            yield ("MI",)
        elif lower or upper < 0:
            yield "LO", number(lower)
        if upper < math.inf:
            yield "UP", number(upper)
        elif is_integer:
            yield ("PL",)
