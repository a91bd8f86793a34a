"""CSV in which a name stays text, even one that a spreadsheet would run as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from distsp.formats.text import replacing

# Spreadsheets show what follows an apostrophe as text. They would otherwise run a formula, or
# turn a name such as 007, 1e5 or 3-4 into a number or a date.
NEEDS_GUARD = re.compile(r"\s*[=+\-@'\d.]|[\t\r\n]")


def guarded(name: str) -> str:
    return "'" + name if NEEDS_GUARD.match(name) else name


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and NEEDS_GUARD.match(cell[1:]) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(header)
        writer.writerows([guarded(c) if isinstance(c, str) else c for c in row] for row in rows)
