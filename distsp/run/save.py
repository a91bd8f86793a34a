"""Handing a result to the run file, each rank its own share."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from distsp import __version__
from distsp.formats.run_file import Block, RunFile, write_run_file
from distsp.parallel.communicator import Communicator
from distsp.run.options import Options
from distsp.run.result import Record, Result
from distsp.timing import ACTIVITIES, COUNTS, PHASES, peak_bytes

PACKAGES = ("numpy", "scipy", "mpi4py", "h5py", "highspy", "piqp", "gurobipy")
BLOCK_ENTRIES = 2**20


def save(
    path: Path, result: Result, options: Options, source: Mapping[str, Any], comm: Communicator
) -> None:
    """`source` says how the problem was named."""
    documents = {
        "summary": {**result.summary(), "cause": result.cause, "sampled": result.problem.sampled},
        "options": {**source, **asdict(options)},
        "versions": _versions(),
    }

    def lay_out(file: RunFile) -> None:
        for name, document in documents.items():
            file.add_document(name, document)
        _lay_out_arrays(file, result)

    write_run_file(path, comm, lay_out, _own_blocks(result, comm))


def _lay_out_arrays(file: RunFile, result: Result) -> None:
    problem, certificate = result.problem, result.certificate
    for name, column in zip(Record._fields, zip(*result.history, strict=True), strict=True):
        file.add_array(f"history/{name}", np.array(column))
    for name in (*PHASES, *ACTIVITIES):
        file.reserve(f"seconds/{name}", (result.ranks,))
    for name in COUNTS:
        file.reserve(f"counts/{name}", (result.ranks,), np.int64)
    file.reserve("peak_bytes", (result.ranks,), np.int64)
    file.add_names("stage_names", [stage.name for stage in problem.stages])
    if problem.scenario_names:
        file.add_names("scenario_names", problem.scenario_names)
    for t, (stage, nodes) in enumerate(zip(problem.stages, problem.tree.counts, strict=True)):
        file.add_names(f"stages/{t + 1}/columns", stage.column_names)
        if certificate.policy:
            file.reserve(f"stages/{t + 1}/solution", (nodes, stage.columns))
            file.reserve(f"stages/{t + 1}/probability", (nodes,))
            file.reserve(f"stages/{t + 1}/parent", (nodes,), np.int64)
    if multipliers := certificate.multipliers:
        names = [name for stage in problem.stages for name in stage.column_names]
        stages = np.searchsorted(problem.column_starts, multipliers.columns, side="right")
        file.add_names("multipliers/columns", [names[column] for column in multipliers.columns])
        file.add_array("multipliers/stage", stages)
        file.add_array("multipliers/scenario_starts", multipliers.scenario_starts)
        file.reserve("multipliers/values", (len(multipliers.scenario_starts) - 1, len(stages)))


def _own_blocks(result: Result, comm: Communicator) -> Iterator[Block]:
    problem, tree, timers = result.problem, result.problem.tree, comm.timers
    for name in (*PHASES, *ACTIVITIES):
        yield Block(f"seconds/{name}", comm.rank, np.array([timers.seconds[name]]))
    for name in COUNTS:
        yield Block(f"counts/{name}", comm.rank, np.array([timers.counts[name]]))
    yield Block("peak_bytes", comm.rank, np.array([peak_bytes()]))
    if multipliers := result.certificate.multipliers:
        yield Block(
            "multipliers/values", multipliers.first_bundle, problem.sign * multipliers.values
        )
    if policy := result.certificate.policy:
        for t, stage in enumerate(problem.stages):
            for nodes in policy.owned_chunks(tree, t, BLOCK_ENTRIES // stage.columns):
                first, group = int(nodes[0]), f"stages/{t + 1}"
                parents = tree.parents(t, nodes) if t else np.array([-1])
                yield Block(f"{group}/solution", first, policy.at(t, nodes))
                yield Block(f"{group}/probability", first, tree.probabilities(t, nodes))
                yield Block(f"{group}/parent", first, parents)


def _versions() -> dict[str, str]:
    versions = {"distsp": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return versions
