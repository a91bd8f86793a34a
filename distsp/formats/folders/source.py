"""The folder as a problem. The first rank lists it, and each rank reads only its own files."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from distsp.errors import InputError, suggestion, warn
from distsp.formats.folders.lp_file import read_lp
from distsp.formats.folders.mps_file import read_mps
from distsp.formats.graphs.documents import entry, read_document
from distsp.formats.models.flat import EITHER, Column, FlatModel, PlainReading
from distsp.formats.models.scenarios import Scenario, ScenarioSource
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw

FILE = re.compile(r"([^.].*?)(_nonants\.json|\.lp|\.mps)(\.(?:gz|bz2|xz))?", re.IGNORECASE)
TREE, LP, MPS = "_nonants.json", ".lp", ".mps"
SIGN = re.compile(r"\W")  # which writers of model files each spell in their own way
NUMBERING = re.compile(r"#\d+$")  # which CPLEX adds to all names if it has had to change one


class ScenarioFolder(Problem):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._source: ScenarioSource | None = None

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        if comm.any(not self._source) or not self._source:
            with comm.agreeing_on_errors():
                files = _listed(self._folder) if comm.is_first else {}
            self._source = ScenarioSource(
                self._folder.resolve().name, self._read, comm.broadcast(files)
            )
        return self._source.compile(comm, draw)

    def _read(self, names: tuple[str, str]) -> Scenario:
        model_file, tree_file = (self._folder / name for name in names)
        document, where = read_document(tree_file), str(tree_file)
        nodes = entry(
            entry(document, "treeData", dict, where), "nodes", dict, f"'treeData' of {where}"
        )
        data, labels = entry(document, "scenarioData", dict, where), _path_of(nodes, where)
        is_uniform = data.get("scenProb") == "uniform"
        probability = None if is_uniform else entry(data, "scenProb", float, where)
        lists = [entry(nodes[it], "nonAnts", list, f"node {it} of {where}") for it in labels]
        if not all(isinstance(name, str) for own in lists for name in own):
            raise InputError(f"'nonAnts' of {where} must list the names of variables")
        model = read_lp(model_file) if _parts(model_file.name)[1] == LP else read_mps(model_file)
        model, stages = _declared(model, lists, model_file)
        return Scenario(PlainReading(model), stages, labels[1:], probability)


def _parts(file_name: str) -> tuple[str, str]:
    """A file's scenario and its role, which are empty if it is no part of the layout."""
    found = FILE.fullmatch(file_name)
    return (found[1], found[2].lower()) if found else ("", "")


def _listed(folder: Path) -> dict[str, tuple[str, str]]:
    """Each scenario's model file and tree file. As in mpi-sppy, LP comes before MPS."""
    roles: dict[str, dict[str, str]] = {}
    for path in sorted(folder.iterdir(), key=_in_counting_order):
        name, role = _parts(path.name)
        if name and path.is_file():
            roles.setdefault(name, {}).setdefault(role, path.name)
    for name, files in roles.items():
        if TREE not in files:
            raise InputError(
                f"{folder / files.get(LP, files.get(MPS, ''))} has no {name}{TREE} beside it"
            )
        if len(files) == 1:
            raise InputError(
                f"{folder / files[TREE]} has neither {name}{LP} nor {name}{MPS} beside it"
            )
    return {name: (files.get(LP) or files[MPS], files[TREE]) for name, files in roles.items()}


def _in_counting_order(path: Path) -> list[Any]:
    return [int(it) if k % 2 else it for k, it in enumerate(re.split(r"(\d+)", path.name))]


def _path_of(nodes: dict[str, Any], where: str) -> list[str]:
    """A node's ancestors, from the root down. A node is named by its parent's name, `_` and a
    number."""
    labels = sorted(nodes, key=len)
    if labels[:1] != ["ROOT"]:
        raise InputError(f"{where} has no node ROOT")
    for parent, child in pairwise(labels):
        if child.rpartition("_")[0] != parent:
            raise InputError(f"{where}: node {child} is no child of {parent}, such as {parent}_0")
    return labels


def _declared(
    model: FlatModel, lists: Sequence[Sequence[str]], path: Path
) -> tuple[FlatModel, list[list[int]]]:
    """The columns of each node. Those that a writer has left out as unused are added."""
    columns = {name: j for j, name in enumerate(model.column_names)}
    if lacking := [name for own in lists for name in own if name not in columns]:
        spelt: dict[str, list[int]] = {}
        for name, j in columns.items():
            spelt.setdefault(SIGN.sub("_", NUMBERING.sub("", name)), []).append(j)
        columns |= {it: at[0] for it in lacking if len(at := spelt.get(SIGN.sub("_", it), [])) == 1}
    if lacking := [name for name in dict.fromkeys(lacking) if name not in columns]:
        taken = {columns.get(name) for own in lists for name in own}
        others = [name for j, name in enumerate(model.column_names) if j not in taken]
        for name in lacking:
            if (hint := suggestion(name, others)) or len(taken) == 1:
                raise InputError(f"{path} has no variable {name}, which its tree file lists{hint}")
        warn(f"{lacking[0]} is not in every model file; where it is absent, it is taken as unused")
        columns |= {name: len(model.column_names) + k for k, name in enumerate(lacking)}
        model = model.extended([Column(name, -np.inf, np.inf, EITHER) for name in lacking], [])
    return model, [[columns[name] for name in own] for own in lists]
