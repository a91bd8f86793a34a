"""The examples by name, with their parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from distsp.errors import InputError, suggestion
from distsp.examples.aircond import aircond
from distsp.examples.alm import alm
from distsp.examples.assembly import assembly
from distsp.examples.cap import cap
from distsp.examples.dcap import dcap
from distsp.examples.farmer import farmer
from distsp.examples.hydro import hydro
from distsp.examples.simplex_qp import simplex_qp
from distsp.examples.sslp import sslp
from distsp.problem.model import CompiledProblem, require_scenario_count
from distsp.run.options import COUNT, FILE, NATURAL, TOLERANCE
from distsp.transforms.sampling import Draw, sampled

Parser = Callable[[Any, str], Any]  # from a flag's text or a job file's value, and its label


def _width(value: object, label: str) -> int:
    width = COUNT.checked(value, label)
    require_scenario_count("this example", width, f"lower {label}")
    return width


def _widths(value: Any, label: str) -> list[int]:
    items = value.strip("[]").split(",") if isinstance(value, str) else value
    return [_width(item, f"each of {label}") for item in (items if np.ndim(items) else [items])]


def _sizes(*names: str) -> dict[str, Parser]:
    return {**dict.fromkeys(names, COUNT.checked), "scenarios": _width, "seed": NATURAL.checked}


EXAMPLES: dict[str, tuple[Callable[..., CompiledProblem], dict[str, Parser]]] = {
    "aircond": (aircond, {"branching": _widths, "seed": NATURAL.checked}),
    "cap": (cap, {**_sizes("facilities", "customers"), "base": FILE.checked}),
    "dcap": (dcap, _sizes("resources", "tasks", "periods")),
    "sslp": (sslp, _sizes("servers", "clients")),
    "alm": (alm, {"branching": _widths, "seed": NATURAL.checked}),
    "hydro": (
        hydro,
        {
            **dict.fromkeys(
                ("months", "reservoirs", "plants", "watersheds", "branching"), COUNT.checked
            ),
            "seed": NATURAL.checked,
        },
    ),
    "assembly": (assembly, {}),
    "simplex-qp": (
        simplex_qp,
        {
            **dict.fromkeys(("stages", "size"), COUNT.checked),
            **{"outcomes": _width, "convexity": TOLERANCE.checked, "seed": NATURAL.checked},
        },
    ),
    "farmer": (farmer, {"scenarios": _width}),
}


def build_example(
    name: str, parameters: Mapping[str, Any], seed: int, sample: int | None = None, stream: int = 0
) -> CompiledProblem:
    if name not in EXAMPLES:
        known = ", ".join(EXAMPLES)
        raise InputError(f"unknown example '{name}'; there are {known}{suggestion(name, EXAMPLES)}")
    build, parsers = EXAMPLES[name]
    arguments = {"seed": seed} if "seed" in parsers else {}
    for key, value in parameters.items():
        if key not in parsers:
            raise InputError(
                f"example:{name} has no parameter '{key}'; it takes {', '.join(parsers) or 'none'}"
                + suggestion(key, parsers)
            )
        arguments[key] = parsers[key](value, f"parameter {key}")
    draw = Draw(sample, seed, stream)
    return assembly(draw) if build is assembly else sampled(build(**arguments), draw)
