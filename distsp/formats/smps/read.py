"""Compiling SMPS files to the problem form."""

import pickle
from collections.abc import Sequence
from pathlib import Path

from distsp.arrays import Floats, Ints
from distsp.collection import without_collection
from distsp.formats.smps.core import read_core
from distsp.formats.smps.locate import SmpsFiles, locate, stem
from distsp.formats.smps.periods import read_periods
from distsp.formats.smps.randomness import Randomness
from distsp.formats.smps.stoch import read_stoch
from distsp.formats.smps.templates import StageLayout, without_semicontinuous
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.sampling import Draw

MESSAGE_BYTES = 2**28


class SmpsSource(Problem):
    """A problem in SMPS files, which only the first rank touches, however many ranks start."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._parsed: _Parsed | None = None

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        if comm.any(self._parsed is None):
            self._parsed = self._parse(comm)
        assert self._parsed
        return self._parsed.problem(draw)

    def _parse(self, comm: Communicator) -> "_Parsed":
        """The first rank takes the pickle back too, so that Python can return the memory of the
        small objects that parsing leaves scattered."""
        with without_collection():
            with comm.within_time(reads_files=True):
                comm.timers.news = "{}", (", ".join(path.name for path in self._paths),)
                data = pickle.dumps(_Parsed(locate(self._paths))) if comm.is_first else b""
            parsed: _Parsed = pickle.loads(_shared(data, comm))
        return parsed


def read_smps(files: SmpsFiles, sample: int | None = None, seed: int = 0) -> CompiledProblem:
    return _Parsed(files).problem(Draw(sample, seed))


class _Parsed:
    def __init__(self, files: SmpsFiles) -> None:
        """The core's tables are not kept, since they take far more memory than the stages."""
        core = read_core(files.core)
        periods = without_semicontinuous(core, read_periods(files.time, core))
        self._name, self._maximize = stem(files.stoch), core.maximize
        self._stoch = stoch = read_stoch(files.stoch, core, periods)
        self._layouts = [
            StageLayout(core, periods, t, [entry for entry in stoch.entries if entry.stage == t])
            for t in range(len(periods.names))
        ]

    def problem(self, draw: Draw) -> CompiledProblem:
        layouts, randomness = self._layouts, Randomness(self._name, self._stoch, draw)

        def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
            return layouts[stage].fields(randomness.values(stage, nodes))

        problem = CompiledProblem(
            name=self._name,
            stages=[layout.stage for layout in layouts],
            tree=randomness.tree,
            node_data=node_data,
            scenario_names=randomness.scenario_names,
            stagewise_independent=randomness.is_stagewise_independent,
            continuous_distribution=randomness.is_continuous,
            sampled=draw.size is not None,
        )
        return problem.as_maximization() if self._maximize else problem


def _shared(data: bytes, comm: Communicator) -> bytes:
    """Hand the first rank's result on in pieces, since some MPI libraries take at most 2 GB."""
    starts = range(0, comm.broadcast(len(data)), MESSAGE_BYTES)
    return b"".join(comm.broadcast(data[start : start + MESSAGE_BYTES]) for start in starts)
