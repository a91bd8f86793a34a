"""The adaptive search by counted steps, so that a test does not depend on the clock.

As a script, it runs commands as `in_turn` does, with a slice after each of a method's first steps.
With SHARES set, no rank holds more than its own scenarios.
"""

import os
import runpy
from itertools import count
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

import distsp
from distsp.heuristics.adaptive import holding
from distsp.heuristics.adaptive.search import AdaptiveSearch
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.run.interludes import Interludes

LONG = 1000.0  # seconds


class CountedSearch(AdaptiveSearch):
    steps = 60

    def run(self, seconds=LONG, deadline=LONG, bound=-np.inf, gap=1.0):
        self._counted = count()
        return super().run(seconds, deadline, bound, gap)

    @property
    def _has_time(self):
        return next(self._counted) < self.steps


def follow_eagerly(interludes, kept_seconds):
    own = vars(interludes)
    if own.setdefault("slices", count()).__next__() < 4 and interludes._context.has_gap:
        search = interludes._search = interludes._search or CountedSearch(interludes._context)
        for _ in range(3):
            yield
            interludes._method.pause()
            search.run(0.5)


def eager_search():
    return patch.object(Interludes, "follow", follow_eagerly)


def lots(seed=0, items=3, stages=4, penalty=None, unit=1.0):
    """Items that share a machine, with a charge for each set-up, on a binary tree. With a penalty,
    a last column buys more of the machine. Amounts are counted in that unit."""
    random, one, built = np.random.default_rng(seed), sp.eye_array(items), []
    rows = [[one, -one, None], [one, None, -300 / unit * one], [np.ones((1, items)), None, None]]
    cost = np.r_[np.zeros(items), np.full(items, unit), random.uniform(40, 120, items)]
    matrix, is_set_up = sp.block_array(rows), np.arange(3 * items) >= 2 * items
    if penalty:
        matrix = sp.hstack([matrix, -sp.eye_array(2 * items + 1, 1, k=-2 * items)])
        cost, is_set_up = np.append(cost, penalty * unit), np.append(is_set_up, False)
    for t in range(stages):
        demand = random.integers(5, 50, (2**t, items))
        lower, upper = (
            np.c_[demand, np.tile(rest, (2**t, 1))] / unit
            for rest in (np.full(items + 1, -np.inf), np.r_[np.zeros(items), 70 * items])
        )
        link = sp.eye_array(2 * items + 1, items) @ sp.eye_array(items, len(cost), k=items)
        built.append(
            distsp.StageArrays(
                cost=cost,
                matrix=matrix,
                integer=is_set_up,
                upper=np.where(is_set_up, 1.0, np.inf),
                row_lower=lower if t else lower[0],
                row_upper=upper if t else upper[0],
                **({"parents": np.arange(2**t) // 2, "link": link} if t else {}),
            )
        )
    return distsp.from_arrays(built)


def shifts(seed=0, jobs=7, workers=3, scenarios=12):
    """Each job goes to one worker, whose overtime is paid by the whole hour."""
    random = np.random.default_rng(seed)
    hours = random.uniform(1, 6, (workers, jobs)) * random.uniform(0.5, 1.5, (scenarios, 1, jobs))
    each = np.tile(np.eye(jobs), workers)
    first = distsp.StageArrays(
        cost=random.uniform(1, 5, workers * jobs),
        matrix=each,
        row_lower=1,
        row_upper=1,
        upper=1,
        integer=True,
    )
    link = [-sp.block_diag([row[None] for row in own]) for own in hours]
    second = distsp.StageArrays(
        cost=np.full(workers, 4.0), matrix=np.eye(workers), link=link, row_lower=-6.0, integer=True
    )
    return distsp.from_arrays([first, second])


def problem(kind="lots", seed=0):
    return {"lots": lots, "shifts": shifts}[kind](seed)


if __name__ == "__main__":
    Interludes.follow = follow_eagerly
    Workspace.shares_pricing = property(lambda own: own._copies > 1)
    holding.MOST_COPIED *= not os.environ.get("SHARES")
    runpy.run_module("tests.support.in_turn")
