"""Compiling SMPS files to the problem form."""

import math
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.collection import without_collection
from distsp.formats.smps.core import read_core
from distsp.formats.smps.locate import SmpsFiles, locate, stem
from distsp.formats.smps.periods import read_periods
from distsp.formats.smps.randomness import Randomness
from distsp.formats.smps.spread_stoch import Reference, read_spread
from distsp.formats.smps.stoch import Stoch, read_stoch
from distsp.formats.smps.templates import StageLayout, without_semicontinuous
from distsp.formats.source import Kept, Problem
from distsp.parallel import tables
from distsp.parallel.communicator import Communicator
from distsp.parallel.tables import Table
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw


class SmpsSource(Problem):
    """A problem in SMPS files, which only the first rank touches, however many ranks start."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths, self._parsed = paths, Kept[_Parsed]()

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        def files() -> SmpsFiles:
            comm.timers.news = "{}", (", ".join(path.name for path in self._paths),)
            return locate(self._paths)

        return self._parsed.get(comm, lambda: _parse(files, comm)).problem(draw, comm)


@without_collection()
def _parse(find: Callable[[], SmpsFiles], comm: Communicator) -> "_Parsed":
    """The first rank takes its pickle back too, so that Python can return the memory of the small
    objects that parsing leaves scattered, and of the core, which is far larger than the stages."""
    reference, data, large = None, b"", list[Table]()
    with comm.within_time(reads_files=True):
        if comm.is_first:
            reference = _reference(find())
    spread = read_spread(reference, comm)
    with comm.within_time(reads_files=True):
        if reference:
            stoch = spread or read_stoch(*reference)
            large = [] if spread else _take_large_tables(stoch)
            data = pickle.dumps((_outline(reference, stoch), None if spread else stoch))
            del reference, stoch
    (name, maximize, layouts), stoch = pickle.loads(comm.broadcast(data))
    return _Parsed(name, maximize, layouts, spread or _with_large_tables(stoch, large, comm))


def _reference(files: SmpsFiles) -> Reference:
    core = read_core(files.core)
    return Reference(
        files.stoch, core, without_semicontinuous(core, read_periods(files.time, core))
    )


def _outline(reference: Reference, stoch: Stoch) -> tuple[str, bool, list[StageLayout]]:
    path, core, periods = reference
    layouts = [
        StageLayout(core, periods, t, [entry for entry in stoch.entries if entry.stage == t])
        for t in range(len(periods.names))
    ]
    return stem(path), core.maximize, layouts


def _take_large_tables(stoch: Stoch) -> list[Table]:
    """Each leaves a table with no rows in its place, which no other has."""
    large = []

    def take(table: Table) -> Table:
        if math.prod(table.shape) <= tables.SMALL:
            return table
        large.append(table)
        return np.zeros((0, 0))

    stoch.replace_tables(take)
    return large


def _with_large_tables(stoch: Stoch, large: list[Table], comm: Communicator) -> Stoch:
    def spread(table: Table) -> Table:
        if len(table):
            return table
        whole = large.pop(0) if comm.is_first else table
        shares = np.array_split(np.arange(len(whole)), comm.size)
        return comm.table(comm.deal(whole[rows] for rows in shares))

    stoch.replace_tables(spread)
    return stoch


class _Parsed(NamedTuple):
    name: str
    maximize: bool
    layouts: list[StageLayout]
    stoch: Stoch

    def problem(self, draw: Draw, comm: Communicator) -> CompiledProblem:
        layouts, randomness = self.layouts, Randomness(self.name, self.stoch, draw, comm)

        def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
            return layouts[stage].fields(randomness.values(stage, nodes))

        problem = CompiledProblem(
            name=self.name,
            stages=[layout.stage for layout in layouts],
            tree=randomness.tree,
            node_data=node_data,
            scenario_names=randomness.scenario_names,
            stagewise_independent=randomness.is_stagewise_independent,
            continuous_distribution=randomness.is_continuous,
            sampled=draw.size is not None,
        )
        return problem.as_maximization() if self.maximize else problem
