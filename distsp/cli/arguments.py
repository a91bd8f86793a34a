"""From the command line and a job file to one request. Imports no NumPy."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from distsp.errors import InputError, suggestion
from distsp.formats.job import beside, read_job
from distsp.run.options import OPTION_FIELDS, SWITCH, Options, options_of

COMMANDS = ("solve", "evaluate", "report", "inspect", "convert", "doctor", "submit")
DEFAULT_JOB = Path("distsp.toml")
NO_PROBLEM = "-"
USAGE = """[mpiexec -n N] distsp [solve] PROBLEM [options]
       [mpiexec -n N] distsp evaluate PROBLEM [--decision FILE] [options]
       distsp report RUN.h5 ... [--output PAGE.html] [--csv FILE]
       distsp inspect PROBLEM [options]
       distsp convert PROBLEM TARGET [options]
       distsp submit JOB --ranks N --time T [options]   (see submit --help)
       [mpiexec -n N] distsp doctor"""
DESCRIPTION = """Solve a stochastic program, with a proven bound and a checked policy.

PROBLEM   job.toml | name.cor | name.smps | folder | CORE TIME STOCH |
          model.py | network.nc | example:NAME; by default, distsp.toml
NAME      farmer | aircond | sslp | dcap | cap | simplex-qp | assembly |
          alm | hydro
TARGET    name.mps for the extensive form; name.cor or a folder for SMPS

A job file holds the same options, and flags override it.
Flags after -- go to an mpi-sppy module."""


@dataclass(frozen=True)
class Request:
    command: str
    problem: list[str]
    parameters: dict[str, Any]
    options: Options
    target: str = ""  # of convert
    model_flags: Sequence[str] = ()


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def parse(arguments: Sequence[str]) -> Request | str:
    """A request, or else the text to print instead of running anything."""
    parser, (arguments, model_flags) = _parser(), split_at_dashes(arguments)
    namespace, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        flag = next((word for word in unknown if word.startswith("-")), unknown[0]).split("=")[0]
        raise InputError(f"unknown option '{flag}'{suggestion(flag, map(_flag, OPTION_FIELDS))}")
    if namespace.version:
        from distsp.version import __version__

        return f"distsp {__version__}"
    words = namespace.words
    command = words.pop(0) if words and words[0] in COMMANDS else "solve"
    if namespace.help or (not words and command == "solve" and not DEFAULT_JOB.exists()):
        return parser.format_help().rstrip()
    if command == "submit":
        raise InputError("submit must be the first word; see distsp submit --help")
    if command == "doctor" and not words:
        words = [NO_PROBLEM]
    target = _target(words, namespace) if command == "convert" else ""
    if not words and command != "report" and not DEFAULT_JOB.exists():
        raise InputError(f"{command} needs a PROBLEM; see --help")
    if (
        command == "solve"
        and len(words) == 2
        and not Path(words[0]).exists()
        and suggestion(words[0], COMMANDS)
    ):
        raise InputError(f"unknown command '{words[0]}'{suggestion(words[0], COMMANDS)}")
    problem, parameters, values = (
        (words, {}, {}) if command == "report" else _from_job(words or [str(DEFAULT_JOB)])
    )
    values = {name: value for name, value in values.items() if name in options_of(command)}
    for name, option in OPTION_FIELDS.items():
        if (value := getattr(namespace, name)) is not None:
            if name not in options_of(command):
                raise InputError(f"{_flag(name)} is not an option of {command}")
            values[name] = option.metadata["kind"].checked(value, _flag(name))
    for assignment in namespace.parameters:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"-p takes NAME=VALUE, not '{assignment}'")
        parameters[name] = value
    return Request(command, problem, parameters, Options(**values), target, model_flags)


def split_at_dashes(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The arguments for distsp, and those for the model."""
    at = [*arguments, "--"].index("--")
    return list(arguments[:at]), list(arguments[at + 1 :])


def _target(words: list[str], namespace: argparse.Namespace) -> str:
    if namespace.output and len(words) != 2:
        return namespace.output
    if len(words) not in (2, 4):
        raise InputError("convert takes a PROBLEM and a TARGET, such as name.mps or name.cor")
    return words.pop()


def _from_job(words: list[str]) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
    path = Path(words[0])
    if len(words) > 1 or path.suffix.lower() != ".toml":
        return words, {}, {}
    job = read_job(path, OPTION_FIELDS)
    values = {
        name: OPTION_FIELDS[name].metadata["kind"].checked(value, f"{path}: {name}")
        for name, value in job.options.items()
    }
    values |= {name: beside(path, file) for name, file in values.items() if isinstance(file, Path)}
    is_network = job.problem[0].lower().endswith(".nc")
    if isinstance(job.parameters.get(key := "solved" if is_network else "base"), str):  # a path
        job.parameters[key] = str(beside(path, job.parameters[key]))
    return job.problem, job.parameters, values


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> Parser:
    # No abbreviations: one that works today would break when a later option shares its prefix.
    parser = Parser(
        prog="distsp",
        usage=USAGE,
        description=DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument(
        "-p",
        dest="parameters",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the example or model; lists as 10,5,4",
    )
    for name, option in OPTION_FIELDS.items():
        meaning = option.metadata["help"]
        if option.metadata["kind"] is SWITCH:
            parser.add_argument(_flag(name), action=argparse.BooleanOptionalAction, help=meaning)
        else:
            meaning += "" if option.default is None else f" (default {option.default})"
            parser.add_argument(_flag(name), metavar=option.metadata["metavar"], help=meaning)
    parser.add_argument("--version", action="store_true", help="print the version")
    parser.add_argument("-h", "--help", action="store_true", help="print this help")
    return parser
