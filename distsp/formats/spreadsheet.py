"""CSV in which a name stays text, even one that a spreadsheet would run as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from distsp.errors import InputError
from distsp.formats.output import Output
from distsp.formats.text import read_text

# Spreadsheets show what follows an apostrophe as text. They would otherwise run a formula, or
# turn a name such as 007, 1e5 or 3-4 into a number or a date.
NEEDS_GUARD = re.compile(r"\s*[=+\-@'\d.]|[\t\r\n]")
SAMPLE = 2**14  # characters that show a file's dialect
DECIMAL_COMMA, THOUSANDS = re.compile(r"[-+]?\d+,\d+"), re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def guarded(name: str) -> str:
    return "'" + name if NEEDS_GUARD.match(name) else name


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and NEEDS_GUARD.match(cell[1:]) else cell


def read_csv(path: Path) -> list[list[str]]:
    """The rows that are not blank, whether commas, semicolons or tabs part their cells."""
    import clevercsv

    text = read_text(path)
    dialect = clevercsv.Sniffer().sniff(text[:SAMPLE], delimiters=[",", ";", "\t"])
    delimiter = dialect.delimiter or "," if dialect else ";"  # it cannot decide on `x[a];1,5`
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        cells = ([cell.strip() for cell in row] for row in rows)
        return [row for row in cells if any(row) and not row[0].startswith("sep=")]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}") from None


def with_points(rows: list[list[str]]) -> list[list[str]]:
    """Decimal commas become points, unless all of them could as well part thousands."""
    commas = {cell for row in rows for cell in row if DECIMAL_COMMA.fullmatch(cell)}
    if all(map(THOUSANDS.fullmatch, commas)):
        return rows
    return [[it.replace(",", ".") if it in commas else it for it in row] for row in rows]


def write_csv(output: Output, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with output.replacing() as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(header)
        writer.writerows([guarded(c) if isinstance(c, str) else c for c in row] for row in rows)
