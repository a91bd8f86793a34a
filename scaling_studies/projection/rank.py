"""One rank of a projection. Its arguments are the projection's folder, and then distsp's own."""

import json
import math
import os
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from subprocess import Popen
from typing import Any

from distsp import clock
from distsp.parallel.environment import limit_threads

FOLDER = "DISTSP_PROJECTION"  # the variable that tells helper processes of it


def main(folder: Path, arguments: list[str]) -> int:
    limit_threads(1)
    from distsp.parallel.environment import launched_rank
    from scaling_studies.projection.bells import Bells
    from scaling_studies.projection.board import Board
    from scaling_studies.projection.core import Core
    from scaling_studies.projection.network import Network

    given, rank = json.loads((folder / "settings.json").read_text()), launched_rank()
    core, os.environ[FOLDER] = Core(Board(folder, given["ranks"]), rank), str(folder)
    clock.now, clock.busy, clock.sleep = core.now, core.busy, core.sleep
    clock.on_the_wall = lambda seconds: seconds * given["crowding"]
    with core.waiting():  # MPI spins as it starts, for longer the more ranks share a core
        from distsp.parallel import mpi
        from scaling_studies.projection.channel import Post, SimulatedChannel

        _watch_helpers(core.note_signal)
        core.advance_to(core.now() + given["launch_seconds"])
    bells = Bells(folder, given["ranks"], rank)
    SimulatedChannel.post = post = Post(core, Network(*given["network"]), bells)
    vars(mpi)["Channel"] = SimulatedChannel
    exit_code: int = import_module(given["program"]).main(arguments)
    (folder / f"{rank}.json").write_text(json.dumps([core.now(), post.waits]))
    core.board.wakes[rank] = math.inf
    return exit_code


def _watch_helpers(note_signal: Callable[[Popen[Any], int], None]) -> None:
    from distsp.parallel import helper

    start, send = helper.Helper.__init__, helper.Helper.signal

    def started(self: helper.Helper[Any, Any], module: str) -> None:
        start(self, module)
        note_signal(self._process, 0)

    def signalled(self: helper.Helper[Any, Any], number: int) -> None:
        note_signal(self._process, number)
        send(self, number)

    helper.Helper.__init__, helper.Helper.signal = started, signalled  # type: ignore[method-assign]
    helper.PROGRAM = "scaling_studies.projection.helper"


if __name__ == "__main__":
    raise SystemExit(main(Path(sys.argv[1]), sys.argv[2:]))
