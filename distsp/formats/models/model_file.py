"""A Python file as a problem: it defines `problem`, or is an mpi-sppy module."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from distsp.errors import InputError, suggestion
from distsp.formats.models.mpisppy_module import from_module
from distsp.formats.models.user_code import blaming, import_file
from distsp.formats.source import Extras, Paths, Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.sampling import Draw

MPISPPY_FUNCTIONS = ("scenario_creator", "get_mpisppy_helper_object")


class ModelFile(Problem):
    def __init__(self, path: Path, parameters: Mapping[str, Any], flags: Sequence[str]) -> None:
        self._path, self._parameters, self._flags = path, parameters, flags
        self._source: Problem | None = None

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        with comm.within_time(reads_files=True):
            source = self._loaded()
        return source.compile(comm, draw)

    def check(self, draw: Draw) -> CompiledProblem | None:
        return self._loaded().check(draw)

    def with_outcomes(self, extras: Extras) -> Problem:
        return self._loaded().with_outcomes(extras)

    def finish(self, paths: Paths, comm: Communicator) -> None:
        self._loaded().finish(paths, comm)

    def _loaded(self) -> Problem:
        if self._source is None:
            module, name = import_file(self._path), self._path.name
            if any(hasattr(module, function) for function in MPISPPY_FUNCTIONS):
                self._source = from_module(self._path.stem, module, self._parameters, self._flags)
            elif not hasattr(module, "problem"):
                raise InputError(f"{name} defines neither `problem` nor `scenario_creator`")
            elif self._flags:
                raise InputError(f"flags after -- are for mpi-sppy modules; give {name} -p instead")
            else:
                self._source = _called(name, module.problem, self._parameters)
        return self._source


def _called(name: str, problem: Any, parameters: Mapping[str, Any]) -> Problem:
    if callable(problem):
        accepted = inspect.signature(problem).parameters
        takes_any = any(one.kind is one.VAR_KEYWORD for one in accepted.values())
        for key in () if takes_any else parameters.keys() - accepted.keys():
            known = ", ".join(accepted) or "none"
            hint = suggestion(key, accepted)
            raise InputError(f"{name} has no parameter '{key}'; it takes {known}{hint}")
        with blaming(name):
            problem = problem(**{k: _typed(v, accepted.get(k)) for k, v in parameters.items()})
    elif parameters:
        raise InputError(f"`problem` in {name} is not a function, so it takes no parameters")
    if not isinstance(problem, Problem):
        raise InputError(
            f"`problem` in {name} gives {type(problem).__name__}, not a distsp.Problem"
        )
    return problem


def _typed(value: Any, parameter: inspect.Parameter | None) -> Any:
    """A flag's text as a number, a truth value or a list, unless the function asks for text."""
    default = parameter.default if parameter else None
    is_text = isinstance(default, str | Path) or (
        parameter and parameter.annotation in (str, "str")
    )
    if not isinstance(value, str) or is_text:
        return value
    value = {"true": "True", "false": "False"}.get(value, value)
    with suppress(ValueError, SyntaxError):
        value = ast.literal_eval(value)
    if isinstance(value, tuple | list):
        return list(value)
    return [value] if isinstance(default, tuple | list) else value
