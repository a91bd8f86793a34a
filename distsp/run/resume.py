"""Taking up a run from its file. The first rank reads, and hands each rank its own share."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distsp.certificate.certificate import Multipliers
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import InputError
from distsp.formats.run_file import reading
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.problem.scaling import column_units
from distsp.problem.units import Units
from distsp.run.result import Iteration

EARLIER = "an earlier run"  # the finder of what a file holds, if that does not name one


@dataclass(frozen=True)
class SavedRun:
    path: Path
    history: list[Iteration]
    method: str  # whose state it holds
    bundle_size: int | None
    options: Mapping[str, Any]
    units: Units | None  # of its state
    phases: Mapping[str, str | None]
    is_trusted: bool = True  # or else only its policy is taken, which is checked

    @classmethod
    def open(cls, path: Path, fingerprint: str, comm: Communicator) -> "SavedRun | None":
        """The saved run, or None if there is no file yet."""
        found = None
        with comm.agreeing_on_errors():
            if comm.is_first and path.exists():
                with reading(path) as file:
                    if file.attrs.get("problem") != fingerprint:
                        raise InputError(
                            f"{path} is from another problem: its data, sample or sense differ. "
                            "Choose another --output, or replace it with --no-resume --overwrite"
                        )
                    columns = (file[f"history/{name}"][:].tolist() for name in Iteration._fields)
                    summary, options = (json.loads(file[n][()]) for n in ("summary", "options"))
                    size = int(file["state"].attrs["bundle_size"]) or None
                    history = list(map(Iteration, *columns))
                    units = Units.from_arrays(file["state"].get("common", {}))
                    method = summary.get("state_owner", summary["method"])
                    phases = summary.get("phases", {})
                    found = cls(path, history, method, size, options, units, phases)
        return comm.broadcast(found)

    def restore(
        self, problem: CompiledProblem, context: Context, share: Share, with_state: bool
    ) -> Snapshot:
        """Fill the context's certificate, whose policy is checked afresh. `problem` is in the
        user's units, like the file. Returns the method's state."""
        comm, certificate = context.comm, context.certificate
        policy = Policy.blank(problem, share.scenarios)
        has_nodes = comm.any(share.scenarios)  # a sampling method keeps no policy for the tree
        nodes = [(a, a + len(d)) for a, d in zip(policy.first_nodes, policy.decisions, strict=True)]

        def read(request: tuple[int, Share, list[tuple[int, int]]]) -> tuple[Any, ...]:
            rank, theirs, spans = request
            with reading(self.path) as file:
                stages = [file[f"stages/{t + 1}"] for t in range(len(spans))]
                pairs = zip(stages, spans, strict=True)
                return (
                    [s["solution"][slice(*span)] for s, span in pairs if "solution" in s],
                    _multipliers(file, problem, rank, comm.size),
                    _snapshot(file["state"], theirs) if with_state else Snapshot(),
                )

        decisions, multipliers, snapshot = comm.serve((comm.rank, share, nodes), read)
        units = column_units(problem, context.problem)
        bound_by, policy_by = (self.phases.get(it) or EARLIER for it in ("bound", "policy"))
        if decisions and has_nodes:
            scaled = map(np.divide, decisions, np.split(units, problem.column_starts[1:-1]))
            certificate.offer_policy(replace(policy, decisions=list(scaled)), policy_by)
        if multipliers and self.is_trusted:
            proof = replace(multipliers, values=multipliers.values * units[multipliers.columns])
            certificate.offer_bound(multipliers.bound, proof, bound_by)
        if self.is_trusted:
            certificate.offer_bound(problem.sign * self.history[-1].bound, finder=bound_by)
        return snapshot


def _multipliers(file: Any, problem: CompiledProblem, rank: int, ranks: int) -> Multipliers | None:
    if "multipliers" not in file:
        return None
    group = file["multipliers"]
    first, end = (k * len(group["values"]) // ranks for k in (rank, rank + 1))
    values, bound = problem.sign * group["values"][first:end], problem.sign * group["bound"][()]
    return Multipliers(group["scenario_starts"][:], group["positions"][:], first, values, bound)


def _snapshot(group: Any, share: Share) -> Snapshot:
    def arrays(kind: str) -> Any:
        return group[kind].items() if kind in group else ()

    rows, scenarios = slice(share.bundles.start, share.bundles.stop), share.scenarios
    by_node = {name: data[()] for name, data in arrays("by_node")}
    return Snapshot(
        {name: np.asarray(data[()]) for name, data in arrays("common")},
        {name: data[rows] for name, data in arrays("by_bundle")},
        {
            name: data[(data[:, 0] < scenarios.stop) & (data[:, 1] > scenarios.start)]
            for name, data in by_node.items()
        },
    )
