"""The options of a run: one table for flags, job files and the run file. Imports no NumPy."""

import math
import numbers
import os
from collections import ChainMap
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distsp.errors import InputError, suggestion
from distsp.methods.registry import AUTOMATIC, METHODS

if TYPE_CHECKING:
    from distsp.formats.decisions import Decision

METHOD_NAMES = ChainMap(METHODS, {AUTOMATIC: ""})  # a view, so it follows the registry
PICKS = ("greedy", "cyclic", "random")
SOLVERS = ("auto", "highs", "piqp", "gurobi", "scip")


@dataclass(frozen=True)
class Kind:
    """The values that an option takes."""

    type: type
    wanted: str
    accepts: Callable[[Any], bool] = lambda value: True
    choices: Collection[str] = ()
    joiner: str = ""  # if a list of texts will do too

    @classmethod
    def one_of(cls, choices: Collection[str]) -> "Kind":
        return cls(str, "", choices.__contains__, choices)

    def checked(self, value: object, label: str) -> Any:
        """The value of a flag's text or of a job file's entry."""
        converted = None
        if self.joiner and isinstance(value, list | tuple):
            value = self.joiner.join(map(str, value))
        if self.type is bool or isinstance(value, bool):
            converted = value if type(value) is self.type else None
        elif self.type is tuple:
            converted = _numbers(value)
        elif isinstance(value, str | os.PathLike):
            converted = self._converted(os.fspath(value))
        elif self.type in (int, float) and isinstance(value, numbers.Real):
            converted = self._converted(str(value))
        if converted is None or not self.accepts(converted):
            wanted = self.wanted or "one of " + ", ".join(self.choices)
            hint = suggestion(str(value), self.choices)
            raise InputError(f"{label} must be {wanted}, not {value!r}{hint}")
        return converted

    def _converted(self, value: str) -> Any:
        try:
            if self.type is int and not value.isdigit():
                return int(float(value)) if float(value).is_integer() else None
            return self.type(value)
        except ValueError:
            return None


def _numbers(value: Any) -> tuple[float, ...] | None:
    try:
        return tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        return None


SWITCH = Kind(bool, "true or false")
TOLERANCE = Kind(float, "a number, zero or more", lambda value: 0 <= value < math.inf)
POSITIVE = Kind(float, "a positive number", lambda value: 0 < value < math.inf)
SHARE = Kind(float, "a number from 0 to 1", lambda value: 0 <= value <= 1)
FRACTION = Kind(float, "a number above 0, and at most 1", lambda value: 0 < value <= 1)
BELOW_ONE = Kind(float, "a number from 0 to below 1", lambda value: 0 <= value < 1)
RELAXATION = Kind(float, "a number between 0 and 2", lambda value: 0 < value < 2)
COUNT = Kind(int, "a whole number, one or more", lambda value: value >= 1)
NATURAL = Kind(int, "a whole number, zero or more", lambda value: value >= 0)
SEVERAL = Kind(int, "a whole number, two or more", lambda value: value >= 2)
RISK = Kind(
    tuple,
    "WEIGHT,LEVEL: a weight from 0 to 1, and a level from 0 to below 1",
    lambda pair: len(pair) == 2 and 0 <= pair[0] <= 1 and 0 <= pair[1] < 1,
)
# Each measure of nested risk, and the values that its numbers take.
MEASURE_NUMBERS = {
    "mean": (),
    "cvar": (SHARE, BELOW_ONE),
    "worst": (),
    "chi2": (TOLERANCE,),
    "wasserstein": (TOLERANCE,),
}


def measures_in(text: str) -> list[tuple[str, tuple[float, ...]]]:
    """The names and numbers in a text such as `mean/cvar:0.5,0.9`, or none if it has a fault."""
    measures = []
    for part in text.split("/"):
        name, _, rest = part.strip().lower().partition(":")
        numbers, kinds = _numbers(rest) if rest else (), MEASURE_NUMBERS.get(name)
        if numbers is None or kinds is None or len(numbers) != len(kinds):
            return []
        if not all(kind.accepts(number) for kind, number in zip(kinds, numbers, strict=True)):
            return []
        measures.append((name, numbers))
    return measures


MEASURES = Kind(
    str,
    "mean, cvar:WEIGHT,LEVEL, worst, chi2:RADIUS or wasserstein:RADIUS, or one of those for each "
    "stage after the first, joined by /",
    lambda text: bool(measures_in(text)),
    joiner="/",
)
NAMES = Kind(str, "names, joined by spaces", joiner=" ")
FILE = Kind(Path, "a file name", lambda path: bool(path.name))


def _option(default: Any, kind: Kind, placeholder: str, meaning: str) -> Any:
    return field(default=default, metadata={"kind": kind, "metavar": placeholder, "help": meaning})


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The options that only some methods read. Each method names its own in its settings."""

    bundle_size: int | None = _option(None, COUNT, "N", "at most N scenarios a subproblem")
    rho: float | None = _option(
        None, POSITIVE, "R", "one fixed penalty; for ph, dr and dynamic, plain steps too"
    )
    t_max: int | None = _option(None, COUNT, "N", "fwph, sdm-alm: the plain variant's inner steps")
    alpha: float = _option(1.0, SHARE, "A", "fwph: linearise at (1 - A) z + A x")
    tau: float = _option(0.0, TOLERANCE, "T", "fwph: end the inner steps at this gain")
    gamma: float = _option(
        0.1, SHARE, "G", "sdm-alm: the share of the prediction for a serious step"
    )
    adapt_rho: bool = _option(False, SWITCH, "", "sdm-alm: adapt --rho; aph: vary it by bundle")
    milp_gap: float | None = _option(None, TOLERANCE, "G", "stop each bundle's MILP at this gap")
    milp_time_limit: float | None = _option(None, POSITIVE, "SECONDS", "or after this long")
    dispatch: float = _option(1.0, FRACTION, "F", "aph: the share of its bundles a rank solves")
    pick: str = _option("greedy", Kind.one_of(PICKS), "RULE", "aph: " + " | ".join(PICKS))
    revisit: int | None = _option(None, COUNT, "M", "aph: pick each bundle once in M iterations")
    max_lag: int = _option(10, NATURAL, "K", "aph: wait for a solve that is K iterations old")
    nu: float | None = _option(
        None, RELAXATION, "V", "aph: the step, as a multiple of a projection"
    )
    scaling: float | None = _option(None, POSITIVE, "G", "aph: the weight of z against w")
    sigma: float = _option(0.0, BELOW_ONE, "S", "aph: the relative error allowed in a solve")
    forward: bool = _option(False, SWITCH, "", "aph: take gradient steps on smooth terms")
    modulus: float | None = _option(None, TOLERANCE, "A", "sqdp, sd: the curvature of the cuts")
    paths: int | None = _option(None, SEVERAL, "N", "sddp, sqdp, evaluate: paths to simulate")
    preconditioner: float = _option(5.7, POSITIVE, "C", "dr, dynamic: the scaling's c; 1 is none")
    compliance: bool = _option(False, SWITCH, "", "dynamic: add the control that keeps constraints")
    shortcuts: bool = _option(
        True, SWITCH, "", "fwph, sdm-alm: skip or shorten MILPs by what earlier ones showed"
    )
    heuristics: bool = _option(True, SWITCH, "", "integers: search for policies between steps")

    def given(self) -> set[str]:
        """The names of those that are not at their defaults."""
        return {it.name for it in fields(MethodOptions) if getattr(self, it.name) != it.default}


@dataclass(frozen=True, kw_only=True)
class Options(MethodOptions):
    method: str = _option(AUTOMATIC, Kind.one_of(METHOD_NAMES), "NAME", " | ".join(METHOD_NAMES))
    solver: str = _option("auto", Kind.one_of(SOLVERS), "NAME", " | ".join(SOLVERS))
    gap: float = _option(1e-4, TOLERANCE, "G", "stop at this relative gap")
    abs_gap: float = _option(1e-6, TOLERANCE, "G", "or at this absolute gap")
    time_limit: float | None = _option(None, POSITIVE, "SECONDS", "stop after this long")
    max_iterations: int | None = _option(None, NATURAL, "N", "stop after this many iterations")
    maximize: bool = _option(False, SWITCH, "", "maximise, whatever the problem's file says")
    sample: int | None = _option(None, COUNT, "N", "draw N outcomes for each random stage")
    seed: int = _option(0, NATURAL, "K", "the seed of --sample and of the examples")
    cvar: tuple[float, float] | None = _option(
        None, RISK, "WEIGHT,LEVEL", "put this weight on the CVaR, and the rest on the mean"
    )
    nested_risk: str | None = _option(
        None, MEASURES, "MEASURE", "sddp, sqdp, benders: each stage's measure of what follows it"
    )
    duals: bool = _option(False, SWITCH, "", "also give each constraint's dual, by node")
    start: "Path | Decision | None" = _option(
        None, FILE, "FILE", "begin at a decision or an earlier run"
    )
    reduce: int | None = _option(None, COUNT, "N", "solve N chosen scenarios, and judge on all")
    threads: int = _option(1, COUNT, "N", "threads a rank, for the solver and BLAS")
    balance: bool = _option(True, SWITCH, "", "move and route work by what it has cost")
    gurobi_seats: int | None = _option(None, NATURAL, "N", "take at most N seats of its licence")
    output: Path | None = _option(None, FILE, "RUN.h5", "the run file: results and checkpoint")
    resume: bool = _option(False, SWITCH, "", "continue from --output, or start if it is absent")
    checkpoint_every: float = _option(300.0, TOLERANCE, "SECONDS", "write --output this often")
    overwrite: bool = _option(False, SWITCH, "", "replace files that already exist")
    decision: Path | None = _option(None, FILE, "FILE", "evaluate: a run file, JSON or CSV")
    replications: int | None = _option(None, SEVERAL, "R", "evaluate: samples for the intervals")
    history: Path | None = _option(None, FILE, "FILE", "evaluate: paths for a saved policy")
    record: str | None = _option(None, NAMES, "NAMES", "evaluate: variables and rows to follow")
    trajectories: Path | None = _option(None, FILE, "FILE", "evaluate: write those as CSV")
    csv: Path | None = _option(None, FILE, "FILE", "report: the solution; evaluate: the costs")
    json: bool = _option(False, SWITCH, "", "print one JSON object; log to standard error")


OPTION_FIELDS = {
    option.name: option
    for option in sorted(fields(Options), key=lambda it: hasattr(MethodOptions, it.name))
}


def options_of(command: str) -> set[str]:
    """The options that mean something to a command."""
    if command == "report":
        return {"output", "csv", "overwrite", "json"}
    solving = {"output", "resume", "checkpoint_every", "duals", "start", "reduce"}
    judging = {"decision", "replications", "csv", "history", "record", "trajectories"}
    return OPTION_FIELDS.keys() - (solving if command == "evaluate" else judging)
