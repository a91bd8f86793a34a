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
from distsp.formats.source import Extras, Problem, Solution
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw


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

    def finish(self, solution: Solution, comm: Communicator) -> None:
        self._loaded().finish(solution, comm)

    def _loaded(self) -> Problem:
        if self._source is None:
            module, name = import_file(self._path), self._path.name
            if _is_for_mpisppy(module):
                self._source = from_module(self._path.stem, module, self._parameters, self._flags)
            elif not hasattr(module, "problem"):
                raise InputError(f"{name} defines neither `problem` nor `scenario_creator`")
            elif self._flags:
                raise InputError(f"flags after -- are for mpi-sppy modules; give {name} -p instead")
            else:
                self._source = _called(name, module.problem, self._parameters)
        return self._source


def _is_for_mpisppy(module: Any) -> bool:
    """A file with a `problem` may have imported its creator, to give it to `from_mpisppy`. But an
    mpi-sppy module may also use that name for something of its own."""
    problem = getattr(module, "problem", None)
    homes = (
        getattr(it, "__name__" if inspect.ismodule(it) else "__module__", "")
        for it in vars(module).values()
    )
    knows_distsp = any(str(home).partition(".")[0] == "distsp" for home in homes)
    if hasattr(module, "get_mpisppy_helper_object"):
        return not isinstance(problem, Problem)
    is_own = callable(problem) and (knows_distsp or not hasattr(module, "scenario_names_creator"))
    return hasattr(module, "scenario_creator") and not (is_own or isinstance(problem, Problem))


def _called(name: str, problem: Any, parameters: Mapping[str, Any]) -> Problem:
    if callable(problem):
        accepted = inspect.signature(problem).parameters
        takes_any = any(one.kind is one.VAR_KEYWORD for one in accepted.values())
        for key in () if takes_any else parameters.keys() - accepted.keys():
            known = ", ".join(accepted) or "none"
            hint = suggestion(key, accepted)
            raise InputError(f"{name} has no parameter '{key}'; it takes {known}{hint}")
        with blaming(name):
            problem = problem(**{k: typed(v, accepted.get(k)) for k, v in parameters.items()})
    elif parameters:
        raise InputError(f"`problem` in {name} is not a function, so it takes no parameters")
    if not isinstance(problem, Problem):
        raise InputError(
            f"`problem` in {name} gives {type(problem).__name__}, not a distsp.Problem"
        )
    return problem


def typed(value: Any, parameter: inspect.Parameter | None = None) -> Any:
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
