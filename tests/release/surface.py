"""Prints what programs can rely on in the distsp that is imported, a fact a line.

`surface.txt` is this module's output for release dff262b.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import distsp
from distsp.cli.arguments import parse
from distsp.cli.main import main

COMMANDS = "solve example:farmer", "evaluate example:farmer", "inspect example:farmer", "doctor"


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(command.split())
    return output.getvalue()


def python_facts():
    for name in distsp.__all__:
        yield f"name {name}"
        item = getattr(distsp, name)
        if inspect.isfunction(item) or (dataclasses.is_dataclass(item) and name != "Result"):
            for place, it in enumerate(inspect.signature(item).parameters.values()):
                where = f" at {place}" if it.kind < it.KEYWORD_ONLY else ""
                default = "" if it.default is it.empty else f" = {it.default!r}"
                yield f"argument {name} {it.name}{where}{default}"
        if inspect.isclass(item) and name != "Problem":  # whose methods are not public
            own = {*vars(item), *inspect.get_annotations(item)}
            yield from (f"attribute {name} {it}" for it in sorted(own) if it[0] != "_")
    yield from (f"place Iteration {pair}" for pair in enumerate(distsp.Iteration._fields))


def command_line_facts():
    for command in ("--help", "submit --help"):
        flags = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", printed(command)))
        yield from (f"flag of {command}: {flag}" for flag in sorted(flags))
    for flag in ("method", "solver", "pick"):
        choices = re.search(rf"--{flag} [A-Z]+ +(?:aph: )?([^(]*)", printed("--help"))[1]
        yield from (f"choice --{flag} {choice.strip()}" for choice in choices.split("|"))
    options = dataclasses.asdict(parse(["example:farmer"]).options)
    yield from (f"option {name} = {value!r}" for name, value in options.items())
    for command in COMMANDS:
        keys = json.loads(printed(f"{command} --json"))
        yield from (f"key of {command.split()[0]}: {key}" for key in keys)


if __name__ == "__main__":
    print(*python_facts(), *command_line_facts(), sep="\n")
