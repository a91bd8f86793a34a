"""Writing a report's files."""

from collections.abc import Sequence
from pathlib import Path

from distsp.errors import InputError
from distsp.formats.output import Output
from distsp.formats.spreadsheet import write_csv
from distsp.reporting.runs import Run, solution_header, solution_rows


def write_report(
    runs: Sequence[Path], output: Path | None, csv: Path | None, overwrite: bool
) -> list[Path]:
    """Write the page or the CSV, and list them. By default the page goes beside the first run."""
    if not runs:
        raise InputError("report needs a run file, which a solve writes with --output")
    if output and not csv and output.suffix.lower() == ".csv":
        output, csv = None, output
    if csv and len(runs) > 1:
        raise InputError("a CSV file holds the solution of one run; name only one")
    read = [Run.read(path) for path in runs]
    output = output or (None if csv else runs[0].with_suffix(".html"))
    targets = [path for path in (output, csv) if path]
    for number, path in enumerate(targets):
        if path.resolve() in {other.resolve() for other in (*runs, *targets[:number])}:
            raise InputError(f"{path} is named twice; choose another name to write to")
    files = {path: Output.checked(path, overwrite) for path in targets}
    if csv:
        write_csv(files[csv], solution_header(runs[0]), solution_rows(runs[0]))
    if output:
        from distsp.reporting.page import page

        with files[output].replacing() as draft:
            draft.write_text(page(read), encoding="utf-8", errors="replace")
    return [file.path for file in files.values()]
