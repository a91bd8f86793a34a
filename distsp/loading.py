"""From a problem's name to its source, and from a source and options to the problem to solve."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from distsp.errors import InputError
from distsp.formats.job import EXAMPLE_PREFIX
from distsp.formats.smps.read import SmpsSource
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw

GRAPH_FILE = re.compile(r"\.(json(\.(gz|bz2|xz))?|zip)$", re.IGNORECASE)


class Example(Problem):
    def __init__(self, name: str, parameters: Mapping[str, Any]) -> None:
        self._name, self._parameters = name, parameters

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        from distsp.examples.catalogue import build_example

        with comm.within_time(reads_files=True):
            return build_example(self._name, self._parameters, draw.seed, draw.size, draw.stream)


def open_source(
    names: Sequence[str],
    parameters: Mapping[str, Any],
    model_flags: Sequence[str] = (),
    overwrite: bool = False,
) -> Problem:
    """Nothing is read yet. With `overwrite`, a solved network may replace a file."""
    if len(names) == 1 and names[0].endswith(".py"):
        from distsp.formats.models.model_file import ModelFile

        return ModelFile(Path(names[0]), parameters, model_flags)
    if model_flags:
        raise InputError("flags after -- are for mpi-sppy modules")
    if len(names) == 1 and names[0].startswith(EXAMPLE_PREFIX):
        return Example(names[0].removeprefix(EXAMPLE_PREFIX), parameters)
    path = Path(names[0])
    if len(names) == 1 and path.suffix.lower() == ".nc":
        from distsp.formats.energy.network_file import NetworkFile

        return NetworkFile(path, parameters, overwrite)
    is_graph = any(GRAPH_FILE.search(name) for name in names) and not path.is_dir()
    is_folder = len(names) == 1 and any("_nonants.json" in it.name.lower() for it in path.glob("*"))
    if parameters:
        kind = "JSON" if is_graph else "Scenario" if is_folder else "SMPS"
        raise InputError(f"{kind} files take no parameters: {', '.join(parameters)}")
    if is_folder:
        from distsp.formats.folders.source import ScenarioFolder

        return ScenarioFolder(path)
    if is_graph:
        from distsp.formats.graphs.files import GraphFiles

        return GraphFiles([Path(name) for name in names])
    return SmpsSource([Path(name) for name in names])
