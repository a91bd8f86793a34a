"""The portfolio's entrants, and the ranks that they get."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

from distsp.context import Context
from distsp.methods.registry import EXTENSIVE_FORM
from distsp.parallel.memory import MeasuredRoom
from distsp.portfolio.advice import MARGIN, size_obstacle
from distsp.portfolio.candidate import Candidate
from distsp.portfolio.choice import SAMPLING, Choice
from distsp.portfolio.concurrent_solvers import ConcurrentSolvers, solvers_for
from distsp.portfolio.forecast import FIRST_PATIENCE, RIVAL_PATIENCE, Record

# The least time in which an entrant could show anything: a fixed part, and one by the entries of
# the extensive form. These only delay its first turn, after which its own progress counts.
LEAST_SECONDS, ENTRIES_A_SECOND, WHOLE_ENTRIES_A_SECOND = 0.8, 1e6, 2e5
SWEEPS_OF_PH = 10  # before its bound means anything
MOST_SOLVERS = 16
SPARE_SHARE, SPARE_SECONDS = 1 / 8, 60.0  # of the ranks, for solvers that need at least so long


@dataclass(eq=False)
class Entrant:
    """A method that runs on the ranks, or else concurrent solvers."""

    name: str
    record: Record
    concurrent: ConcurrentSolvers | None = None
    is_brief: bool = False  # it has one short turn, which spares a tiny problem the helpers' start
    has_had_turn: bool = False
    is_mostly_serial: bool = False  # by its last step
    candidate: Candidate | None = None  # once it is built, and only on its own ranks

    @property
    def is_first_guess(self) -> bool:
        return self.record.patience == FIRST_PATIENCE

    @property
    def title(self) -> str:
        return self.name + (f" by {self.concurrent.solver_names}" if self.concurrent else "")

    def close(self) -> None:
        """What a run file needs is kept. Each rank calls this alone."""
        if self.concurrent:
            self.concurrent.close()
        if self.candidate:
            self.candidate.method.close()


def entrants_of(choice: Choice, context: Context, note: Callable[[str], None]) -> list[Entrant]:
    problem, comm, run = context.problem, context.comm, context.solver
    entries, found = problem.entries, list[Entrant]()

    def record(speed: float) -> Record:
        place = sum(not it.is_brief for it in found)
        patience = RIVAL_PATIENCE * place if place else FIRST_PATIENCE
        return Record(patience, LEAST_SECONDS + min(entries, 10**30) / speed)

    if choice.is_brief:
        found.append(Entrant(choice.name, Record(0.0, LEAST_SECONDS), is_brief=True))
    names = (choice.name, *choice.rivals)[choice.is_brief :]
    for name in names:
        if name != EXTENSIVE_FORM or not choice.is_timed:
            speed = math.inf if name in SAMPLING else ENTRIES_A_SECOND * comm.size
            found.append(Entrant(name, record(speed / (SWEEPS_OF_PH if name == "ph" else 1))))
            continue
        solvers = comm.broadcast(solvers_for(problem, run))
        # Each solver holds a copy of its own. The first guess has been found to fit once.
        while len(solvers) > (name == names[0]) and size_obstacle(
            name, problem, MeasuredRoom(comm), MARGIN * (len(solvers) + 1)
        ):
            solvers.pop()
        for at in range(0, len(solvers), comm.size):
            speed = math.inf if name == names[0] else WHOLE_ENTRIES_A_SECOND
            concurrent = ConcurrentSolvers(context, solvers[at : at + comm.size], note)
            found.append(Entrant(name, record(speed), concurrent))
    if problem.has_integers and not spare_ranks(found, context):
        for entrant in found:
            if entrant.concurrent and entrant.concurrent.size < comm.size:
                entrant.concurrent = ConcurrentSolvers(
                    context, _with_copies(entrant.concurrent.solvers, context), note
                )
    return found


def _with_copies(solvers: Sequence[str], context: Context) -> list[str]:
    """Ranks that would wait in the solvers' turn search with other seeds. Gurobi would need
    seats."""
    problem, comm = context.problem, context.comm
    free = [name for name in solvers if name != "gurobi"]
    more = [*solvers, *islice(cycle(free), min(comm.size, MOST_SOLVERS) - len(solvers))]
    margin = MARGIN * (len(more) + 1)
    return (
        list(solvers)
        if size_obstacle(EXTENSIVE_FORM, problem, MeasuredRoom(comm), margin)
        else more
    )


def spare_ranks(entrants: list[Entrant], context: Context) -> int:
    """The ranks that the solvers keep for themselves. With none, they take turns with the
    methods."""
    solving, ranks = next((it for it in entrants if it.concurrent), None), context.comm.size
    has_methods = any(not (it.concurrent or it.is_brief) for it in entrants)
    if (
        not (solving and solving.concurrent and has_methods)
        or (wanted := solving.concurrent.size) >= ranks
    ):
        return 0
    is_few = wanted <= max(SPARE_SHARE * ranks, ranks - context.problem.tree.scenarios)
    is_promising = is_few and solving.record.least_seconds <= SPARE_SECONDS
    return wanted * (is_promising or solving.is_first_guess)
