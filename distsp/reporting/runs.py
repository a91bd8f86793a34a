"""What a report needs from a run file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats
from distsp.errors import InputError
from distsp.formats.run_file import reading
from distsp.problem.model import HELPER
from distsp.reporting.fans import Fan, fans_of
from distsp.timing import PHASES

SOLUTION_HEADER = ("stage", "node", "parent", "probability", "scenario", "variable", "value")
DUAL_HEADER = ("constraint", "dual", "weighted_dual")  # the last is times the node's probability


@dataclass(frozen=True)
class Run:
    label: str
    summary: dict[str, Any]
    options: dict[str, Any]
    history: dict[str, Floats]
    seconds: dict[str, Floats]  # by phase or activity, and rank
    costs: Floats | None
    probabilities: Floats | None
    fans: list[Fan]

    @property
    def serial(self) -> tuple[float, float] | None:
        """The seconds that more ranks would not shorten, and the run's whole seconds. The ranks'
        waits count as time in which one of them worked alone. None where waits say nothing."""
        waits, start_up = self.seconds["communication"], self.options.get("started_after", 0.0)
        if len(waits) < 2 or self.options.get("is_crowded"):
            return None
        whole = start_up + float(np.sum([self.seconds[it] for it in PHASES], axis=0).max())
        return min(start_up + float(waits.sum()) / (len(waits) - 1), whole), whole

    @classmethod
    def read(cls, path: Path) -> "Run":
        with reading(path) as file:
            summary, options = (json.loads(file[name][()]) for name in ("summary", "options"))
            history, seconds = (
                {name: data[:] for name, data in file[group].items()}
                for group in ("history", "seconds")
            )
            costs = probabilities = None
            if "scenario_objectives" in file:
                costs = file["scenario_objectives"][:]
                probabilities = file[f"stages/{summary['stages']}/probability"][:]
                if not np.isfinite(costs).all():
                    raise ValueError("some of its costs are not numbers")
            fans = fans_of(file)
        return cls(str(path), summary, options, history, seconds, costs, probabilities, fans)


def solution_header(path: Path) -> tuple[str, ...]:
    with reading(path) as file:
        return SOLUTION_HEADER + DUAL_HEADER * ("duals" in file["stages/1"])


def solution_rows(path: Path) -> Iterator[tuple[Any, ...]]:
    """A row for each variable at each node, and then one for each constraint that has a dual."""
    with reading(path) as file:
        if "solution" not in file["stages/1"]:
            raise InputError(f"{path} holds no solution")
        has_duals = "duals" in file["stages/1"]
        for row in _entries(file, "columns", "solution"):
            yield (*row, *[""] * (len(DUAL_HEADER) * has_duals))
        for *node, name, dual in _entries(file, "rows", "duals"):
            yield (*node, "", "", name, *((dual, dual * node[3]) if dual == dual else ("", "")))


def _entries(file: Any, labels: str, table: str) -> Iterator[tuple[Any, ...]]:
    last = len(file["stages"])
    for t in range(1, last + 1):
        stage = file[f"stages/{t}"]
        if table not in stage:
            return
        names = stage[labels].asstr()[:]
        own = np.flatnonzero([not name.startswith(HELPER) for name in names])
        count, step = len(stage[table]), max(1, CHUNK_ENTRIES // max(len(names), 1))
        for start in range(0, count, step):
            nodes = range(start, min(start + step, count))
            span = slice(nodes.start, nodes.stop)
            is_named = t == last and "scenario_names" in file
            scenarios = file["scenario_names"].asstr()[span] if is_named else [""] * len(nodes)
            parents, weights = (stage[name][span].tolist() for name in ("parent", "probability"))
            values = (stage[table][span][:, own] + 0.0).tolist()
            for *node, x in zip(nodes, parents, weights, scenarios, values, strict=True):
                yield from ((t, *node, *pair) for pair in zip(names[own], x, strict=True))
