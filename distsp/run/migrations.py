"""Bringing the state in a run file of an earlier format up to the present one.

Format 1 had no units. Before format 3, presolve removed no column from a problem or its state.
"""

from dataclasses import replace

import numpy as np

from distsp.parallel.snapshot import Snapshot
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey, extreme_ranges
from distsp.problem.units import Units
from distsp.run.resume import SavedRun
from distsp.transforms.presolve import last_uses

PRESOLVED_FORMAT = 3
RENAMED = {"promise": "predicted_decrease", "hope": "predicted_increase"}
FIRST_GROUPS = 16  # the most of the master's θ, where a file does not say


def migrated(saved: SavedRun, problem: CompiledProblem) -> SavedRun:
    """The run with the arrays that all ranks hold in their present form."""
    if saved.version >= PRESOLVED_FORMAT:
        return saved
    common = {**saved.common, "last_uses": last_uses(problem).astype(float)}
    if saved.method == "benders" and "cuts" in common:
        common.setdefault("groups", np.array(min(problem.tree.most_children(0), FIRST_GROUPS)))
        common.setdefault("is_proximal", np.array(0.0))
    return replace(saved, common={RENAMED.get(name, name): it for name, it in common.items()})


def migrate_rows(saved: SavedRun, snapshot: Snapshot, presolved: CompiledProblem) -> None:
    """The cost table of `benders` had an entry for each decision that the rows allowed before
    presolve. The entries that are left keep their order."""
    if saved.version >= PRESOLVED_FORMAT or saved.method != "benders":
        return
    from distsp.subproblems.cost_table import few_decisions

    if tables := [name for name in snapshot.by_bundle if name.startswith("table_")]:
        before, now = (few_decisions(it, 1) for it in (presolved.unpresolved, presolved))
        assert before is not None
        left = set() if now is None else {point.tobytes() for point in now}
        is_left = [point.tobytes() in left for point in before]
        snapshot.keep_rows(**{name: snapshot[name][:, is_left] for name in tables})


def for_units(
    saved: SavedRun, units: Units | None, survey: Survey
) -> tuple[SavedRun, Units | None]:
    """The run, and the units to go on in, given those that the problem would get afresh. A state
    without units goes on without, unless the numbers are so extreme that its bound is suspect."""
    if saved.units or not (units and extreme_ranges(survey.ranges())):
        return saved, saved.units
    return replace(saved, is_trusted=False), units
