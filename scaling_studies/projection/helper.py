"""A helper process of a projection, which tells the time by its rank's clock."""

import json
import os
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

from distsp import clock
from distsp.parallel.environment import launched_rank
from distsp.parallel.helper import serve
from scaling_studies.projection.board import Board
from scaling_studies.projection.rank import FOLDER


class RanksClock:
    """The time that the rank last told, and the helper's own processor time since."""

    def __init__(self, board: Board, rank: int) -> None:
        self._board, self._rank, self._offset = board, rank, 0.0

    def now(self) -> float:
        own = time.process_time()
        self._offset = max(self._offset, self._board.clocks[self._rank] - own)
        return self._offset + own


if __name__ == "__main__":
    given = json.loads(((folder := Path(os.environ[FOLDER])) / "settings.json").read_text())
    clock.now = RanksClock(Board(folder, given["ranks"]), launched_rank()).now
    clock.on_the_wall = lambda seconds: seconds * given["crowding"]
    serve(Connection(int(sys.argv[1])), sys.argv[2])
