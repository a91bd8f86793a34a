"""Job files: a problem and its options, in TOML."""

import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distsp.errors import InputError, suggestion
from distsp.formats.nesting import parsed
from distsp.formats.text import read_text

EXAMPLE_PREFIX = "example:"
MOST_JOB_BYTES = 2**24


@dataclass(frozen=True)
class JobFile:
    problem: list[str]  # with paths made relative to the working folder
    parameters: dict[str, Any]
    options: dict[str, Any]


def read_job(path: Path, option_names: Collection[str]) -> JobFile:
    table = parsed(read_text(path, MOST_JOB_BYTES), tomllib.loads, "TOML", path)
    known, entries = ["problem", "parameters", *option_names], {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(f"{path}: unknown key '{key}'{suggestion(name, known)}")
        if name in entries:
            raise InputError(f"{path}: '{key}' is given twice")
        entries[name] = value
    problem, parameters = entries.pop("problem", None), entries.pop("parameters", {})
    names = [problem] if isinstance(problem, str) else problem
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise InputError(
            f"{path}: 'problem' must be a name, or a list of core, time and stoch files"
        )
    if not isinstance(parameters, dict):
        raise InputError(f"{path}: 'parameters' must be a table")
    names = [n if n.startswith(EXAMPLE_PREFIX) else str(beside(path, n)) for n in names]
    return JobFile(names, parameters, entries)


def beside(job: Path, name: str | Path) -> Path:
    """A job's paths start from its own folder, so that it runs from anywhere."""
    return job.parent / Path(name).expanduser()
