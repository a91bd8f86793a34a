"""Gurobi's licence seat of this rank's run. A floating licence lends one while Gurobi runs."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from typing import Any, NamedTuple
from weakref import WeakSet

from distsp import interrupts
from distsp.errors import InputError

BUNDLED_LICENCE_COLUMNS = 2000
INTERRUPTED = 11  # one of Gurobi's statuses

Callback = Callable[[Any, int], None]


class Licence(Enum):
    FULL = "licensed"
    SIZE_LIMITED = "size-limited licence, which auto never uses"  # gurobipy's own
    ABSENT = "gurobipy is not installed"
    REFUSED = "refused"


class Answer(NamedTuple):
    """What came of asking for a seat."""

    licence: Licence
    cause: str = ""  # of a refusal

    def __str__(self) -> str:
        return self.licence.value + (f" ({self.cause})" if self.cause else "")


class Holder:
    """The owner of a model. Gurobi returns a seat only once all its models are gone."""

    model: Any = None


class Seat:
    def __init__(self) -> None:
        self._environment: Any = None
        self._holders = WeakSet[Holder]()
        self.is_planned = False  # a run has decided the next three
        self.is_default = False  # `--solver auto` gives Gurobi this process's integer programs
        self.is_denied = False  # so the free solvers stand in even for `--solver gurobi`
        self.has_spare = False  # the run may take one more, for a helper process

    def ask(self) -> Answer:
        try:
            import gurobipy
        except ImportError:
            return Answer(Licence.ABSENT)
        try:
            self._environment = self._environment or gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            return Answer(Licence.REFUSED, str(error))
        with gurobipy.Model(env=self._environment) as model:
            model.addMVar(BUNDLED_LICENCE_COLUMNS + 1)
            try:
                optimize(model)
            except gurobipy.GurobiError:
                return Answer(Licence.SIZE_LIMITED)
        return Answer(Licence.FULL)

    def environment(self, holder: Holder) -> Any:
        if not self._environment:
            require_usable(self.ask())
        self._holders.add(holder)
        return self._environment

    def release(self) -> None:
        for holder in list(self._holders):
            if holder.model is not None:
                holder.model.dispose()
        self._holders.clear()
        if self._environment:
            self._environment.dispose()
        self._environment, self.is_default = None, False


_OUTSIDE_RUNS = Seat()
_own = ContextVar("seat", default=_OUTSIDE_RUNS)


def own_seat() -> Seat:
    return _own.get()


@contextmanager
def new_seat() -> Iterator[Seat]:
    """A seat for one run, since Gurobi does not let two threads share an environment."""
    token = _own.set(seat := Seat())
    try:
        yield seat
    finally:
        seat.release()
        _own.reset(token)


def require_usable(answer: Answer) -> None:
    if answer.licence == Licence.ABSENT:
        raise InputError("--solver gurobi needs gurobipy: install the 'gurobi' extra")
    if answer.licence == Licence.REFUSED:
        raise InputError(f"Gurobi did not start: {answer.cause}")


def optimize(model: Any, callback: Callback | None = None) -> None:
    """Gurobi takes Ctrl-C for itself during a solve, so that signal is held back until the end."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        model.optimize(callback or stop_on_request)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if model.Status == INTERRUPTED and not interrupts.is_requested():  # another thread received it
        interrupts.request(signal.SIGINT)


def stop_on_request(model: Any, where: int) -> None:
    if interrupts.is_requested() or signal.SIGINT in signal.sigpending():
        model.terminate()
