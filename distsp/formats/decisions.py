"""A first-stage decision, from a run file, JSON or CSV."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.nesting import parsed
from distsp.formats.run_file import reading
from distsp.formats.spreadsheet import read_csv, unguarded, with_points
from distsp.formats.text import read_text


@dataclass(frozen=True)
class Decision:
    values: Mapping[str, float]
    seed: int | None = None  # of the sample that it was chosen on, if that is known
    cuts: Mapping[str, Floats] | None = None  # the policy of an SDDP run, with its `root`


def is_run_file(path: Path) -> bool:
    return path.suffix.lower() not in (".json", ".csv", ".tsv", ".txt")


def read_decision(path: Path) -> Decision:
    """Read a decision from a run file, JSON or CSV."""
    if is_run_file(path):
        with reading(path) as file:
            summary, options = (json.loads(file[name][()]) for name in ("summary", "options"))
            common = {name: data[()] for name, data in file["state"].get("common", {}).items()}
        if summary["first_stage"] is None:
            raise InputError(f"{path} holds no decision: its run ended as {summary['status']}")
        seed = options["seed"] if summary["sampled"] else None
        return Decision(summary["first_stage"], seed, policy_cuts(common))
    pairs = (
        _json_pairs(read_text(path), path) if path.suffix.lower() == ".json" else _csv_pairs(path)
    )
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


def _json_pairs(text: str, path: Path) -> Iterable[tuple[str, Any]]:
    """An object of values, or the output of --json."""
    document = parsed(text, partial(json.loads, object_pairs_hook=tuple), "JSON", path)
    if isinstance(document, tuple):
        document = dict(document).get("first_stage", document)
    if not isinstance(document, tuple):
        raise InputError(f"{path} must hold an object of variables' names and values")
    return document


def _csv_pairs(path: Path) -> Iterable[tuple[str, Any]]:
    """Lines of a name and a value, or the table that `report --csv` writes."""
    rows = with_points(read_csv(path))
    heads = (k for k, row in enumerate(rows) if {"variable", "value"} <= set(map(str.lower, row)))
    rows = rows[next(heads, 0) :]  # a title may stand above the header
    header = [cell.lower() for cell in rows[0]] if rows else []
    if {"variable", "value"} <= set(header):
        records = [dict(zip(header, row, strict=False)) for row in rows[1:]]
        own = (record for record in records if record.get("stage", "1") == "1")
        own = (record for record in own if not record.get("constraint"))
        return [(unguarded(record.get("variable", "")), record.get("value")) for record in own]
    pairs = []
    for row in rows[header[-1:] == ["value"] :]:
        # A name such as x[1,2] may have lost its quotes.
        name = ",".join(row[:-1])
        if len(row) < 2 or (len(row) > 2 and not name.endswith(("]", ")"))):
            raise InputError(f"{path}: expected a name and a value, not {','.join(row)!r}")
        pairs.append((unguarded(name), row[-1]))
    return pairs
