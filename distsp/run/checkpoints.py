"""A run's file: checked before the solve, written as it goes and at its end, and taken up again."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from distsp.console import tell_warning
from distsp.errors import InputError
from distsp.formats.output import Output
from distsp.parallel.communicator import Communicator
from distsp.parallel.memory import MeasuredRoom
from distsp.portfolio.choice import choose_method
from distsp.problem.fingerprint import fingerprint_share, fingerprint_text
from distsp.problem.model import CompiledProblem
from distsp.run.options import Options
from distsp.run.result import RunResult
from distsp.run.resume import SavedRun
from distsp.run.save import save


def require_output(options: Options) -> None:
    """Check the run file's path, on the first rank and before the problem is even read."""
    if options.resume and not options.output:
        raise InputError("--resume needs --output, the run file to continue from")
    if options.output:
        Output.checked(options.output, options.overwrite or options.resume, "--resume or ")


class Checkpoints:
    def __init__(
        self,
        problem: CompiledProblem,
        options: Options,
        source: Mapping[str, Any],
        comm: Communicator,
    ) -> None:
        """`source` says how the problem was named."""
        self._problem, self._options, self._comm = problem, options, comm
        self._described = {**source, **asdict(options)}
        self._known_fingerprint = ""
        self._written_at = comm.timers.elapsed
        self.saved: SavedRun | None = None
        self.is_taken_up = False  # until then, the saved run is worth more than this one
        self._output = Output.numbered("interrupted-{}.h5")
        if options.output:
            self._output = Output(options.output, options.overwrite)
            if comm.is_first and (options.resume or options.overwrite):
                self._output.take_over()
        if options.output and options.resume:
            # A refusal must come before a vast tree is digested.
            choose_method(problem, options.method, options.given(), MeasuredRoom(comm))
            self.saved = SavedRun.open(options.output, self._fingerprint(), comm)

    @property
    def is_due(self) -> bool:
        """Whether a checkpoint is due by this rank's clock."""
        waited = self._comm.timers.elapsed - self._written_at
        return bool(self._options.output) and waited >= self._options.checkpoint_every

    def write_meanwhile(self, result: RunResult, comfort: str = "the run goes on") -> Path | None:
        """A failure here is no reason to give up the run: the next try may succeed."""
        try:
            return self.write(result)
        except InputError as error:
            if self._comm.is_first:
                tell_warning(f"{error}; {comfort}")
            return None

    def write(self, result: RunResult) -> Path:
        """If no file was asked for, the run gets a new one. The first rank returns its path."""
        comm = self._comm
        if self.is_taken_up or not self.saved:
            try:
                with comm.timers.measure("save"):
                    save(self._output, result, self._described, self._fingerprint(), comm)
            finally:
                self._written_at = comm.timers.elapsed
        return self._output.path

    def _fingerprint(self) -> str:
        if not self._known_fingerprint:
            share = fingerprint_share(self._problem, self._comm.rank, self._comm.size)
            self._known_fingerprint = fingerprint_text(self._comm.reduce(share))
        return self._known_fingerprint
