"""A first-stage decision: read from a file, matched by name, and checked."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError, suggestion
from distsp.formats.run_file import reading
from distsp.formats.spreadsheet import read_csv, unguarded
from distsp.formats.text import read_text
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.scaling import in_units, units_of
from distsp.problem.tree import Lattice
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.solvers.verify import FEASIBILITY, INTEGRALITY, RELATIVE_FEASIBILITY


@dataclass(frozen=True)
class Decision:
    values: Mapping[str, float]
    seed: int | None = None  # of the sample that it was chosen on, if that is known
    cuts: Mapping[str, Floats] | None = None  # the policy of an SDDP run, with its `root`


def read_decision(path: Path) -> Decision:
    """Read a decision from a run file, JSON or CSV."""
    suffix = path.suffix.lower()
    if suffix not in (".json", ".csv", ".tsv", ".txt"):
        with reading(path) as file:
            summary, options = (json.loads(file[name][()]) for name in ("summary", "options"))
            common = {name: data[()] for name, data in file["state"].get("common", {}).items()}
        if summary["first_stage"] is None:
            raise InputError(f"{path} holds no decision: its run ended as {summary['status']}")
        seed = options["seed"] if summary["sampled"] else None
        return Decision(summary["first_stage"], seed, policy_cuts(common))
    pairs = _json_pairs(read_text(path), path) if suffix == ".json" else _csv_pairs(path)
    return Decision(checked_values(pairs, path))


def policy_cuts(common: Mapping[str, Floats]) -> Mapping[str, Floats] | None:
    return common if "passes" in common and "root" in common else None


def checked_values(pairs: Iterable[tuple[str, Any]], where: object) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, value in pairs:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{where}: {name} must be a plain number, not {value!r}")
        if values.setdefault(name, number) != number:
            raise InputError(f"{where}: {name} has two values")
    return values


def root_vector(
    problem: CompiledProblem, values: Mapping[str, float], settings: SolverSettings
) -> Floats:
    """All of the root's columns. Those that the user did not declare take their best values."""
    names, root = problem.decision_names, problem.stages[0]
    for name in sorted(values.keys() - set(root.column_names), key=str):
        raise InputError(f"{name} is not a first-stage variable{suggestion(str(name), names)}")
    if missing := [name for name in names if name not in values]:
        raise InputError(f"the decision lacks {missing[0]} ({len(missing)} of {len(names)} values)")
    found = units_of(problem, Survey(problem))
    scaled = in_units(problem, found and replace(found, cap=np.inf))
    alone = replace(scaled, stages=scaled.stages[:1], tree=Lattice([[]]))
    units = scaled.column_units
    program, count = assemble(alone, Subtrees.whole(alone.tree)), len(names)
    given = np.array([values[name] for name in names]) / units[:count]
    lower, upper = program.lower.copy(), program.upper.copy()
    x = np.clip(
        np.where(root.integer[:count], given.round(), given), lower[0, :count], upper[0, :count]
    )
    if (
        is_off := np.abs(x - given)
        > INTEGRALITY * np.maximum(np.abs(given), 1.0) ** ~root.integer[:count]
    ).any():
        j = is_off.argmax()
        name, nearest = names[j], x[j] * units[j]
        raise InputError(
            f"{name} cannot be {values[name]:.10g}; the nearest value is {nearest:.10g}"
        )
    lower[0, :count] = upper[0, :count] = x
    if count < root.columns:
        rest = Solver(settings).solve(replace(program, lower=lower, upper=upper))
        if not np.isfinite(rest.objective[0]):
            raise InputError("the decision does not meet the first stage's constraints")
        return rest.x[0] * units[: root.columns]
    activity = program.matrix.times(x[None])[0]
    size = program.matrix.absolute.times(abs(x[None]))[0]
    excess = np.maximum(program.row_lower[0] - activity, activity - program.row_upper[0])
    if (is_broken := excess > FEASIBILITY * program.fineness + RELATIVE_FEASIBILITY * size).any():
        i = is_broken.argmax()
        miss = excess[i] * (found.rows[i] if found else 1.0)
        raise InputError(f"the decision misses constraint {root.row_names[i]} by {miss:.3g}")
    return x * units[:count]


def _json_pairs(text: str, path: Path) -> Iterable[tuple[str, Any]]:
    """An object of values, or the output of --json."""
    try:
        document = json.loads(text, object_pairs_hook=tuple)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if isinstance(document, tuple):
        document = dict(document).get("first_stage", document)
    if not isinstance(document, tuple):
        raise InputError(f"{path} must hold an object of variables' names and values")
    return document


def _csv_pairs(path: Path) -> Iterable[tuple[str, Any]]:
    """Lines of a name and a value, or the table that `report --csv` writes."""
    rows = read_csv(path)
    header = [cell.lower() for cell in rows[0]] if rows else []
    if {"variable", "value"} <= set(header):
        records = [dict(zip(header, row, strict=False)) for row in rows[1:]]
        own = (record for record in records if record.get("stage", "1") == "1")
        return [(unguarded(record.get("variable", "")), record.get("value")) for record in own]
    pairs = []
    for row in rows[header[-1:] == ["value"] :]:
        # A name such as x[1,2] may have lost its quotes.
        name = ",".join(row[:-1])
        if len(row) < 2 or (len(row) > 2 and not name.endswith(("]", ")"))):
            raise InputError(f"{path}: expected a name and a value, not {','.join(row)!r}")
        pairs.append((unguarded(name), row[-1]))
    return pairs
