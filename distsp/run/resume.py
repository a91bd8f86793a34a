"""Taking up a run from its file. The first rank finds the arrays, and each reads its own rows."""

import json
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.certificate import Multipliers
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import InputError
from distsp.formats.raw_arrays import Directory, Extent
from distsp.formats.run_file import reading
from distsp.parallel.communicator import Communicator
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.problem.units import Units
from distsp.run.result import Iteration
from distsp.transforms.scaling import column_units

EARLIER = "an earlier run"  # the finder of what a file holds, if that does not name one


class Request(NamedTuple):
    """What one rank wants of the file."""

    rank: int
    ranks: int
    share: Share | None  # of the state, if that is wanted
    nodes: list[tuple[int, int]]  # of the policy: by stage, the first and one past the last


class Rows(NamedTuple):
    decisions: list[Floats]  # by stage, or none
    multipliers: Multipliers | None
    snapshot: Snapshot


@dataclass(frozen=True)
class SavedRun:
    path: Path
    version: int  # of its format
    history: list[Iteration]
    method: str  # whose state it holds
    bundle_size: int | None
    options: Mapping[str, Any]
    units: Units | None  # of its state
    phases: Mapping[str, str | None]
    common: Mapping[str, Floats]  # of its state
    proof: Multipliers | None  # in the user's sense, and without its values
    directory: Directory | None  # None if some array is not stored as bare numbers
    is_trusted: bool = True  # or else only its policy is taken, which is checked

    @classmethod
    def open(cls, path: Path, fingerprint: str | None, comm: Communicator) -> "SavedRun | None":
        """The saved run, or None if there is no file yet. No fingerprint admits any problem."""
        found = None
        with comm.agreeing_on_errors():
            if comm.is_first and path.exists():
                with reading(path) as file:
                    if fingerprint not in (None, file.attrs.get("problem", "")):
                        raise InputError(
                            f"{path} is from another problem: its data, sample or sense differ. "
                            "Choose another --output, or replace it with --no-resume --overwrite"
                        )
                    columns = (file[f"history/{name}"][:].tolist() for name in Iteration._fields)
                    summary, options = (json.loads(file[n][()]) for n in ("summary", "options"))
                    size = int(file["state"].attrs["bundle_size"]) or None
                    history = list(map(Iteration, *columns))
                    common = {n: np.asarray(it[()]) for n, it in _group(file, "common").items()}
                    method = summary.get("state_owner", summary["method"])
                    run = history, method, size, options, Units.from_arrays(common)
                    rest = summary.get("phases", {}), common, _proof(file), _directory(path, file)
                    found = cls(path, int(file.attrs["format_version"]), *run, *rest)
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

        request = Request(comm.rank, comm.size, share if with_state else None, nodes)
        decisions, multipliers, snapshot = self._read(request, comm)
        units = column_units(problem, context.problem)
        bound_by, policy_by = (self.phases.get(it) or EARLIER for it in ("bound", "policy"))
        if decisions and has_nodes:
            scaled = map(np.divide, decisions, np.split(units, problem.column_starts[1:-1]))
            certificate.offer_policy(replace(policy, decisions=list(scaled)), policy_by)
        if multipliers and self.is_trusted:
            values = problem.sign * multipliers.values * units[multipliers.columns]
            proof = replace(multipliers, values=values, bound=problem.sign * multipliers.bound)
            certificate.offer_bound(proof.bound, proof, bound_by)
        if self.is_trusted:
            certificate.offer_bound(problem.sign * self.history[-1].bound, finder=bound_by)
        return snapshot

    def _read(self, request: Request, comm: Communicator) -> Rows:
        """A rank that cannot open the file gets its rows from the first."""
        rows = None
        with suppress(OSError), ExitStack() as stack:
            descriptor = self.directory and stack.enter_context(self.directory.opened(os.O_RDONLY))
            if self.directory and descriptor is not None:
                rows = self._rows(self.directory.arrays(descriptor), request)

        def served(requests: list[Request | None]) -> Iterator[Rows | None]:
            with reading(self.path) as file:
                arrays = _spread_arrays(file)
                yield from (it and self._rows(arrays, it) for it in requests)

        if comm.any(rows is None):
            rows = comm.deal(served(comm.collect(None if rows else request))) or rows
        assert rows
        return rows

    def _rows(self, arrays: Mapping[str, Any], request: Request) -> Rows:
        names = (f"stages/{t + 1}/solution" for t in range(len(request.nodes)))
        pairs = zip(names, request.nodes, strict=True)
        decisions = [arrays[name][slice(*span)] for name, span in pairs if name in arrays]
        proof, snapshot = self.proof, Snapshot()
        if proof:
            values, ends = arrays["multipliers/values"], (request.rank, request.rank + 1)
            first, end = (k * len(values) // request.ranks for k in ends)
            proof = replace(proof, first_bundle=first, values=values[first:end])
        if share := request.share:
            snapshot.common |= self.common
            for path, array in arrays.items():
                kind, _, name = path.rpartition("/")
                if kind == "state/by_bundle":
                    snapshot.by_bundle[name] = array[share.bundles.start : share.bundles.stop]
                elif kind == "state/by_node":
                    snapshot.by_node[name] = _above(array, share.scenarios)
        return Rows(decisions, proof, snapshot)


def _above(rows: Any, scenarios: range) -> Floats:
    """The rows of the nodes above some scenarios. They are in the order of their nodes."""
    first = bisect_right(range(len(rows)), scenarios.start, key=lambda k: rows[k, 1])
    end = bisect_left(range(len(rows)), scenarios.stop, first, key=lambda k: rows[k, 0])
    return rows[first:end]


def _group(file: Any, kind: str) -> Any:
    return file["state"].get(kind, {})


def _spread_arrays(file: Any) -> dict[str, Any]:
    """The arrays of which each rank takes some rows."""
    names = [*(f"stages/{t}/solution" for t in file["stages"]), "multipliers/values"]
    names += [
        f"state/{kind}/{it}" for kind in ("by_bundle", "by_node") for it in _group(file, kind)
    ]
    return {name: file[name] for name in names if name in file}


def _directory(path: Path, file: Any) -> Directory | None:
    every = {name: Extent.of(array) for name, array in _spread_arrays(file).items()}
    plain = {name: extent for name, extent in every.items() if extent}
    return Directory.of(path, plain) if len(plain) == len(every) else None


def _proof(file: Any) -> Multipliers | None:
    if not (group := file.get("multipliers")):
        return None
    starts, columns = group["scenario_starts"][:], group["positions"][:]
    return Multipliers(starts, columns, 0, np.zeros((0, len(columns))), float(group["bound"][()]))
