"""Sharing out Gurobi's licence seats among the ranks, for as long as a run lasts."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from distsp.errors import InputError
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.gurobi_seat import (
    Answer,
    Licence,
    Seat,
    new_seat,
    own_seat,
    require_usable,
)


@contextmanager
def holding_seats(
    problem: CompiledProblem,
    options: Options,
    comm: Communicator,
    log: Log,
    ranks: int,
    helpers: int = 0,
) -> Iterator[None]:
    """The first so many `ranks` could use a seat, and as many `helpers`, which come first if seats
    are short. A run within another keeps what that has. Collective."""
    is_wanted = options.solver == "gurobi" or (options.solver == "auto" and problem.has_integers)
    if own_seat().is_planned or not is_wanted:
        yield
        return
    with new_seat() as seat:
        seat.is_planned = True
        if text := _take(seat, options, comm, ranks, helpers):
            log.note("gurobi", text)
        yield


def tally(answers: list[Answer]) -> str:
    return "; ".join(f"{it} on {count} rank(s)" for it, count in Counter(answers).items())


def _take(seat: Seat, options: Options, comm: Communicator, ranks: int, helpers: int) -> str:
    """Ask for seats, and return what to tell the user. The first rank asks alone, as there may be
    no licence."""
    is_named, most = options.solver == "gurobi", options.gurobi_seats
    if most == 0 and is_named:
        raise InputError("--solver gurobi needs a seat, and --gurobi-seats is 0")
    if most == 0:
        return ""
    first = comm.broadcast(seat.ask() if comm.is_first else Answer(Licence.ABSENT))
    if is_named:
        require_usable(first)
    elif first.licence != Licence.FULL:
        seat.release()
        is_refused = first.licence == Licence.REFUSED
        return f"{first}; the free solvers stand in" if is_refused else ""
    allowed = ranks if most is None else min(ranks, most - helpers)
    own = first if comm.is_first else seat.ask() if comm.rank < allowed else None
    is_seated = comm.rank < allowed and own == first
    refusals = [it for it in comm.collect(own) if it and it != first]
    seated = int(comm.reduce(is_seated))
    if helpers and 0 < seated < allowed:  # none is left, so the last one passes to the helper
        is_seated &= bool(comm.preceding(int(is_seated)) < seated - 1)
        seated -= 1
    if not is_seated:
        seat.release()
    seat.is_default = is_seated and first.licence == Licence.FULL
    seat.is_denied, seat.has_spare = not is_seated, bool(helpers)
    text = f"a seat on {seated} of {comm.size} rank(s)" + ", and one for a helper" * helpers
    text += f"; {tally(refusals)}" if refusals else ""
    return text + "; the free solvers stand in on the others" * (seated < ranks)
