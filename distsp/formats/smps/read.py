"""Compiling SMPS files to the problem form."""

from collections.abc import Sequence
from pathlib import Path

from distsp.arrays import Floats, Ints
from distsp.formats.smps.core import read_core
from distsp.formats.smps.locate import SmpsFiles, locate, stem
from distsp.formats.smps.periods import read_periods
from distsp.formats.smps.randomness import Randomness
from distsp.formats.smps.stoch import read_stoch
from distsp.formats.smps.templates import StageLayout, without_semicontinuous
from distsp.formats.source import Problem
from distsp.formats.text import already_read, read_bytes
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
        files, contents = None, {}
        with comm.agreeing_on_errors():
            if comm.is_first:
                files = locate(self._paths)
                contents = {path: read_bytes(path) for path in files}
        files = comm.broadcast(files)
        assert files is not None
        contents = {path: _shared(contents.get(path, b""), comm) for path in files}
        with comm.within_time(reads_files=True), already_read(contents):
            return _Parsed(files)


def read_smps(files: SmpsFiles, sample: int | None = None, seed: int = 0) -> CompiledProblem:
    return _Parsed(files).problem(Draw(sample, seed))


class _Parsed:
    def __init__(self, files: SmpsFiles) -> None:
        self._name, self._core = stem(files.stoch), read_core(files.core)
        self._periods = without_semicontinuous(self._core, read_periods(files.time, self._core))
        self._stoch = read_stoch(files.stoch, self._core, self._periods)

    def problem(self, draw: Draw) -> CompiledProblem:
        core, stoch = self._core, self._stoch
        randomness = Randomness(self._name, stoch, draw)
        layouts = [
            StageLayout(core, self._periods, stage, [stoch.entries[entry] for entry in entries])
            for stage, entries in enumerate(randomness.entries)
        ]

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
        return problem.as_maximization() if core.maximize else problem


def _shared(data: bytes, comm: Communicator) -> bytes:
    """Hand the first rank's result on in pieces, since some MPI libraries take at most 2 GB."""
    starts = range(0, comm.broadcast(len(data)), MESSAGE_BYTES)
    return b"".join(comm.broadcast(data[start : start + MESSAGE_BYTES]) for start in starts)
