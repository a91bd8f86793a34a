"""Handing a result to the run file, each rank its own share."""

import math
import platform
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Ints
from distsp.certificate.appraisal import scenario_costs
from distsp.certificate.outcomes import unweighted
from distsp.formats.output import Output
from distsp.formats.run_file import Block, RunFile, write_run_file
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.run.result import Iteration, RunResult
from distsp.timing import ACTIVITIES, COUNTS, PHASES, peak_bytes
from distsp.version import __version__

PACKAGES = (
    "numpy",
    "scipy",
    "mpi4py",
    "h5py",
    "highspy",
    "piqp",
    "pyscipopt",
    "gurobipy",
    "pyomo",
    "clarabel",
)


def save(
    output: Output,
    result: RunResult,
    options: Mapping[str, Any],
    fingerprint: str,
    comm: Communicator,
) -> None:
    began, snapshot, summary = comm.timers.elapsed, result.snapshot(), result.summary()
    node_rows = np.array([len(rows) for rows in snapshot.by_node.values()], np.int64)
    all_node_rows, first_node_rows = comm.reduce(node_rows).astype(int), comm.preceding(node_rows)

    def lay_out(file: RunFile) -> None:
        file.add_attribute("/", "problem", fingerprint)
        extras = {"cause": result.cause}
        extras |= {"state_owner": result.state_owner} if result.state_owner != result.method else {}
        file.add_document("summary", summary | extras)
        file.add_document("options", options)
        file.add_document("versions", versions())
        _lay_out_arrays(file, result)
        _lay_out_state(file, snapshot, result.share, all_node_rows)

    def figures() -> dict[str, float]:
        timers = comm.timers
        own: dict[str, float] = {f"counts/{name}": timers.counts[name] for name in COUNTS}
        own |= {f"seconds/{name}": timers.seconds[name] for name in (*PHASES, *ACTIVITIES)}
        own["seconds/save"] += timers.elapsed - began
        return own | {"peak_bytes": peak_bytes() + timers.helper_bytes}

    state = _state_blocks(snapshot, result.share, first_node_rows)
    write_run_file(output, comm, lay_out, chain(_own_blocks(result), state), figures)


def _lay_out_state(file: RunFile, snapshot: Snapshot, share: Share, node_rows: Ints) -> None:
    file.add_attribute("state", "bundle_size", share.bundle_size or 0)
    for name, array in snapshot.common.items():
        file.add_array(f"state/common/{name}", array)
    for name, rows in snapshot.by_bundle.items():
        file.reserve(f"state/by_bundle/{name}", (share.all_bundles, *rows.shape[1:]))
    for (name, rows), total in zip(snapshot.by_node.items(), node_rows.tolist(), strict=True):
        file.reserve(f"state/by_node/{name}", (total, *rows.shape[1:]))


def _state_blocks(snapshot: Snapshot, share: Share, first_node_rows: Ints) -> Iterator[Block]:
    for name, rows in snapshot.by_bundle.items():
        step = max(1, CHUNK_ENTRIES // max(1, math.prod(rows.shape[1:])))
        for at in range(0, len(rows), step):
            yield Block(f"state/by_bundle/{name}", share.bundles.start + at, rows[at : at + step])
    for (name, rows), first in zip(snapshot.by_node.items(), first_node_rows.tolist(), strict=True):
        yield Block(f"state/by_node/{name}", first, rows)


def _lay_out_arrays(file: RunFile, result: RunResult) -> None:
    problem, certificate = result.problem, result.certificate
    for name, column in zip(Iteration._fields, zip(*result.history, strict=True), strict=True):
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
        if result.duals:
            file.add_names(f"stages/{t + 1}/rows", stage.row_names)
            file.reserve(f"stages/{t + 1}/duals", (nodes, stage.rows))
            file.add_attribute(f"stages/{t + 1}", "duals_are_weighted", 0)
    if certificate.policy:
        file.reserve("scenario_objectives", (problem.tree.scenarios,))
    if multipliers := certificate.multipliers:
        names = [name for stage in problem.stages for name in stage.column_names]
        stages = np.searchsorted(problem.column_starts, multipliers.columns, side="right")
        file.add_names("multipliers/columns", [names[column] for column in multipliers.columns])
        file.add_array("multipliers/positions", multipliers.columns)
        file.add_array("multipliers/bound", np.array(problem.sign * multipliers.bound))
        file.add_array("multipliers/stage", stages)
        file.add_array("multipliers/scenario_starts", multipliers.scenario_starts[:])
        file.reserve("multipliers/values", (len(multipliers.scenario_starts) - 1, len(stages)))


def _own_blocks(result: RunResult) -> Iterator[Block]:
    problem, tree, policy = result.problem, result.problem.tree, result.certificate.policy
    if multipliers := result.certificate.multipliers:
        values = problem.sign * multipliers.values
        yield Block("multipliers/values", multipliers.first_bundle, values)
    if policy:
        totals = problem.sign * scenario_costs(problem, policy)
        yield Block("scenario_objectives", policy.scenarios.start, totals)
        for t, stage in enumerate(problem.stages):
            for nodes in policy.owned_chunks(tree, t, CHUNK_ENTRIES // stage.columns):
                first, group = int(nodes[0]), f"stages/{t + 1}"
                parents = tree.parents(t, nodes) if t else np.array([-1])
                yield Block(f"{group}/solution", first, policy.at(t, nodes))
                yield Block(f"{group}/probability", first, tree.probabilities(t, nodes))
                yield Block(f"{group}/parent", first, parents)
    for t, stage in enumerate(problem.stages):
        if duals := result.duals:
            for nodes in duals.owned_chunks(tree, t, CHUNK_ENTRIES // max(stage.rows, 1)):
                yield Block(
                    f"stages/{t + 1}/duals", int(nodes[0]), unweighted(problem, duals, t, nodes)
                )


@cache
def versions() -> dict[str, str]:
    from importlib import metadata  # slow to load, and most runs save nothing

    found = {"distsp": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        for installed in metadata.distributions(name=package):
            found.setdefault(package, installed.version)
    return found
