"""A problem's shape, found without enumerating its tree."""

from typing import Any

import numpy as np

from distsp.problem.model import CompiledProblem, count_text
from distsp.problem.ranges import Coefficient, Survey
from distsp.problem.stage import StageTemplate
from distsp.run.log import describe

RANDOM_PARTS = {
    "cost": "costs",
    "matrix": "matrix",
    "hessian": "quadratic costs",
    "row_lower": "row limits",
    "row_upper": "row limits",
    "lower": "bounds",
    "upper": "bounds",
    "constant": "constant",
}
SURVEYED_ENTRIES = 2**23  # so that a vast tree is inspected quickly
SIZES = ("columns", "integers", "rows", "nonzeros")
COUNTS = ("nodes", *SIZES, "linking")


def shape_of(problem: CompiledProblem) -> dict[str, Any]:
    """Counts of nodes are null where a distribution is continuous, or the horizon infinite."""
    is_countable = not (problem.continuous_distribution or problem.cycle)
    periods: list[dict[str, Any]] = [
        {
            "name": stage.name,
            "nodes": nodes if is_countable else None,
            "columns": stage.columns,
            "integers": int(stage.integer.sum()),
            "rows": stage.rows,
            "nonzeros": len(stage.matrix.rows),
            "linking": len(linking),
            "random": _random_entries(stage),
        }
        for stage, nodes, linking in zip(
            problem.stages, problem.tree.counts, problem.linking_columns, strict=True
        )
    ]
    totals, survey = None, Survey(problem.as_given, SURVEYED_ENTRIES)
    if is_countable:
        totals = {size: sum(period["nodes"] * period[size] for period in periods) for size in SIZES}
    return {
        "name": problem.name,
        "sense": problem.sense,
        "stages": problem.tree.stages,
        "scenarios": problem.tree.scenarios if is_countable else None,
        "integer": problem.has_integers,
        "quadratic": problem.is_quadratic,
        "stagewise_independent": problem.stagewise_independent,
        "periods": periods,
        "extensive_form": totals,
        "ranges": {
            kind: {
                end: {"size": size, "at": label} for end, (size, label) in ends._asdict().items()
            }
            for kind, ends in survey.ranges().items()
        },
        "ranges_sampled": not survey.is_complete,
    }


def shape_text(problem: CompiledProblem) -> str:
    shape = shape_of(problem)
    table = [["stage", *COUNTS, "random"]]
    for period in shape["periods"]:
        counts = ["-" if period[name] is None else count_text(period[name]) for name in COUNTS]
        random = ", ".join(f"{part} {count}" for part, count in period["random"].items())
        table.append([period["name"], *counts, random])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    independence = ", stagewise independent" if problem.stagewise_independent else ""
    lines = [f"{problem.name}: {describe(problem)}{independence}", ""]
    for name, *counts, random in table:
        cells = [name.ljust(widths[0]), *map(str.rjust, counts, widths[1:]), random]
        lines.append("  ".join(cells).rstrip())
    if totals := shape["extensive_form"]:
        sizes = ", ".join(f"{count_text(count)} {size}" for size, count in totals.items())
        lines += ["", f"extensive form: {sizes}"]
    return "\n".join([*lines, "", *_range_lines(shape)])


def _range_lines(shape: dict[str, Any]) -> list[str]:
    table = [
        ("sizes" + " in a sample of the nodes" * shape["ranges_sampled"], "smallest", "largest")
    ]
    for kind, ends in shape["ranges"].items():
        smallest, largest = (str(Coefficient(*end.values())) for end in ends.values())
        table.append((kind, smallest, largest))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _random_entries(stage: StageTemplate) -> dict[str, int]:
    positions: dict[str, list[int]] = {}
    for field, at in stage.varying.items():
        positions.setdefault(RANDOM_PARTS[field], []).extend(at.tolist())
    return {part: len(np.unique(at)) for part, at in positions.items()}
