"""Given paths for a policy: at each stage, an outcome by its number or by its values."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from distsp.arrays import Ints
from distsp.errors import InputError, warn
from distsp.formats.decisions import checked_values
from distsp.formats.source import Extra, Extras
from distsp.formats.spreadsheet import read_csv, with_points
from distsp.problem.graph import PolicyGraph
from distsp.problem.independence import policy_graph
from distsp.problem.model import CompiledProblem

# A number, or values by name, or a node and such values.
Step = int | Mapping[str, Any] | tuple[int, Mapping[str, Any]]
History = Sequence[Sequence[Step]]  # each path's steps, from the second stage on
NUMBER = re.compile(r"[-+.]*\d")
KEYS = "path", "stage", "node", "outcome"


def numbered(history: History, problem: CompiledProblem) -> tuple[Ints, Extras]:
    """The outcomes' numbers as paths × steps, and the outcomes that must be added for them."""
    try:
        lengths = set(map(len, history))
    except TypeError:
        raise InputError("history must be a list of paths, each a list of outcomes") from None
    if len(lengths) != 1 or not min(lengths):
        raise InputError("history needs a path or more, all with the same number of outcomes")
    graph, extras = policy_graph(problem), defaultdict[int, list[Extra]](list)
    numbers = np.zeros((len(history), *lengths), np.int64)
    for k, path in enumerate(history):
        for step, given in enumerate(path):
            t = stage_at(problem, step + 1)
            numbers[k, step] = number_of(given, graph, t, extras, f"path {k + 1}, stage {step + 2}")
    return numbers, extras


def stage_at(problem: CompiledProblem, steps: int) -> int:
    """The stage that a path has reached after so many steps."""
    count, cycle = problem.tree.stages, problem.cycle
    if not cycle and steps >= count:
        raise InputError(f"{problem.name} has {count} stages, so there is no stage {steps + 1}")
    return (
        cycle.stage + (steps - count) % (count - cycle.stage) if cycle and steps >= count else steps
    )


def number_of(
    given: Any, graph: PolicyGraph, t: int, extras: dict[int, list[Extra]], where: str
) -> int:
    """An outcome that is given by its values joins the `extras`."""
    count, nodes = len(graph.nodes[t]), graph.node_count(t)
    if isinstance(given, Integral):
        if int(given) not in range(count):
            raise InputError(
                f"{where}: the outcomes count from 0 to {count - 1}, so there is no {given}"
            )
        return int(given)
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    node, values = given if is_pair else (0 if nodes == 1 else None, given)
    if not isinstance(values, Mapping):
        raise InputError(f"{where}: an outcome is a number, a dict, or a node and a dict")
    is_last = t == len(graph.nodes) - 1 and not graph.cycle  # where the node makes no difference
    if not is_last and node not in range(nodes):
        raise InputError(f"{where}: the outcome needs its node, from 0 to {nodes - 1}")
    extras.setdefault(t, []).append((0 if is_last else int(node or 0), values))
    return count + len(extras[t]) - 1


def read_history(path: Path) -> History:
    """A table with the columns path and stage, and then either outcome, or values and any node."""
    table = read_csv(path)
    titles = next((k for k, row in enumerate(table) if "stage" in map(str.lower, row)), 0)
    header, *rows = with_points(table[titles:]) or [[]]
    header = [name.lower() if name.lower() in KEYS else name for name in header]
    for k, name in enumerate(header):
        column = [cell for row in rows for cell in row[k : k + 1] if cell]
        if name and name not in KEYS and column and not any(map(NUMBER.match, column)):
            warn(f"{path}: the column {name} holds no numbers, and is left out")
            header[k] = ""
    names = [name for name in header if name and name not in KEYS]
    if not {"path", "stage"} <= set(header) or ("outcome" in header) == bool(names):
        raise InputError(
            f"{path} needs the columns path and stage, and then either outcome or the names that "
            "an outcome sets"
        )
    paths = defaultdict[str, dict[int, Step]](dict)
    for line, row in enumerate(rows, titles + 2):
        where, cells = f"{path}, row {line}", dict(zip(header, row, strict=False))
        if any(row[len(header) :]):
            raise InputError(f"{where} has more cells than the header")
        numbers = checked_values(
            ((it, cells.get(it, "")) for it in header if it and it != "path"), where
        )
        for key in (key for key in KEYS[1:] if numbers.get(key, 0) % 1):
            raise InputError(f"{where}: {key} must be a whole number")
        own, stage = paths[cells.get("path", "")], int(numbers["stage"])
        if stage in own:
            raise InputError(f"{where}: its path has stage {stage} twice")
        values = {name: numbers[name] for name in names}
        given = (int(numbers["node"]), values) if "node" in numbers else values
        own[stage] = given if names else int(numbers["outcome"])
    for name, own in paths.items():
        own.pop(1, None)  # the first stage is certain
        if sorted(own) != list(range(2, len(own) + 2)):
            raise InputError(f"{path}: path {name} must have each stage from 2 to its last")
    return [[own[stage] for stage in sorted(own)] for own in paths.values()]
