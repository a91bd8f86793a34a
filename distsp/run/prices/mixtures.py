"""Duals as mixtures of the branches' own, after Dantzig and Wolfe, Decomposition principle for
linear programs.

Cuts are taken near the optimal first stage, and each keeps the duals that gave it. Once the cuts
prove that first stage optimal, the master's weights on them mix those duals into optimal ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import Breakdown, warn
from distsp.run.prices.partial_form import Answer, Optimum, Region, put_nodes, solve_form
from distsp.solvers.interface import Solutions
from distsp.subproblems.branches import Branches
from distsp.tolerances import OPTIMALITY, RELATIVE_FEASIBILITY

SMALL = 20_000  # columns, up to which the whole extensive form is quicker
GROUPS = 128  # of branches, among all ranks
FIRST_RADIUS = 1e-4  # of the largest first-stage value
PATIENCE = 20  # sweeps: after which an idle cut goes, and before which the tolerance stays
MOST_SWEEPS = 500


@dataclass
class Cut:
    """A group's, with a row for each of its branches."""

    group: int
    members: slice
    used_at: int
    intercepts: Floats
    slopes: Floats
    duals: Floats


class Cuts:
    """This rank's cuts, with their duals. A branch that has been infeasible joins the form, and
    leaves the cuts."""

    def __init__(self, branches: Branches) -> None:
        self._branches, self._comm, own = branches, branches.bundles.comm, len(branches.bundles.own)
        count = min(own, -(-GROUPS // self._comm.size))
        self._first_group = self._comm.preceding(count)
        self._starts = np.linspace(0, own, count + 1).astype(np.int64)
        self._cuts: list[Cut] = []
        self.in_form: Ints = np.zeros(1, np.int64)

    def add(self, x: Floats, solutions: list[Solutions], sweep: int) -> float:
        """Keep the cuts at x. Returns the cost of the branches that were outside the form."""
        branches = self._branches
        values, slopes = branches.values(solutions), branches.slopes(solutions)
        total = float(self._comm.reduce(values[self._is_outside].sum()))
        failing = (np.isinf(values) & self._is_outside).astype(float)
        most = len(self.in_form) if sweep else branches.bundles.bundling.count
        self.in_form = np.append(self.in_form, branches.worst(failing, most))
        is_failing, duals = np.isinf(values) & self._is_outside, branches.padded_duals(solutions)
        tables = values - slopes @ x, slopes, duals
        for group, at in enumerate(map(slice, self._starts[:-1], self._starts[1:])):
            if not is_failing[at].any():
                own = (np.nan_to_num(it[at], posinf=0.0, neginf=0.0) for it in tables)
                self._cuts.append(Cut(self._first_group + group, at, sweep, *own))
        return total

    def region(self, centre: Floats, radius: float) -> Region:
        is_outside, rows = self._is_outside, np.zeros((len(self._cuts), 2 + len(centre)))
        for row, cut in zip(rows, self._cuts, strict=True):
            row[2:] = is_outside[cut.members] @ cut.slopes
            row[:2] = cut.group, is_outside[cut.members] @ cut.intercepts + row[2:] @ centre
        [rows] = self._comm.stacked([rows])
        return Region(centre, radius, rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:])

    def keep_used(self, answer: Answer, sweep: int) -> None:
        for cut, share in zip(self._cuts, self._shares(answer), strict=True):
            cut.used_at = sweep if share else cut.used_at
        self._cuts = [cut for cut in self._cuts if cut.used_at > sweep - PATIENCE]

    def mixture(self, answer: Answer) -> Policy:
        duals = np.zeros((self._starts[-1], self._branches.most_rows))
        for cut, share in zip(self._cuts, self._shares(answer), strict=True):
            duals[cut.members] += share * cut.duals
        return put_nodes(self._branches.duals(duals), answer.nodes, answer.duals, self._comm)

    def _shares(self, answer: Answer) -> Floats:
        return answer.shares[self._comm.preceding(len(self._cuts)) :][: len(self._cuts)]

    @property
    def _is_outside(self) -> Bools:
        return ~self._branches.is_among(self.in_form)


def whole_duals(context: Context, root: Floats) -> Optimum:
    """The optimum and the duals of a continuous problem, from a first stage near that optimum."""
    problem, comm = context.problem, context.comm
    is_small = problem.total(lambda stage: stage.columns) <= SMALL
    if not (is_small or problem.is_quadratic or problem.tree.stages == 1):
        return _by_cuts(context, root)
    share = comm.share_of(problem.tree.scenarios)
    answer = solve_form(context, np.arange(problem.tree.scenarios))
    policy = put_nodes(Policy.blank(problem, share), answer.nodes, answer.decisions, comm)
    return Optimum(
        policy, put_nodes(Policy.of_rows(problem, share), answer.nodes, answer.duals, comm)
    )


def _by_cuts(context: Context, centre: Floats) -> Optimum:
    """Steps within a trust region, to a tolerance that loosens towards the run's gap where they
    are many."""
    problem, comm, run = context.problem, context.comm, context.solver
    certificate = context.certificate
    cuts = Cuts(branches := Branches(problem, comm, run))
    cuts.add(centre, branches.solve(centre), sweep := 0)
    radius = FIRST_RADIUS * max(np.abs(centre).max(), problem.quantity_unit)
    size = max(abs(certificate.objective), problem.ordinary_cost * problem.quantity_unit)
    tolerance = RELATIVE_FEASIBILITY * size
    loosest = max(run.allowed_gap(certificate.objective), OPTIMALITY * size)
    value, best = math.inf, None
    while True:
        answer = solve_form(
            context, branches.scenarios_of(cuts.in_form), cuts.region(centre, radius)
        )
        predicted = value - answer.objective
        if best and predicted <= tolerance:
            if not answer.is_boxed:
                break
            radius *= 4
            continue
        if sweep == MOST_SWEEPS:
            raise Breakdown("their cuts do not converge")
        cuts.keep_used(answer, sweep := sweep + 1)
        solutions = branches.solve(answer.root)
        trial = answer.objective - answer.modelled + cuts.add(answer.root, solutions, sweep)
        if value - trial > predicted / 2 and answer.is_boxed:
            radius *= 2
        elif trial - value > predicted:
            radius /= 2
        if trial < value:
            centre, value, best = answer.root, trial, (answer, solutions)
        if sweep > PATIENCE:
            tolerance = min(1.5 * tolerance, loosest)
    if predicted > OPTIMALITY * size and comm.is_first:
        warn(
            f"the duals are not exact: their own objective is within {predicted:.2g} of the optimum"
        )
    policy = put_nodes(branches.policy(centre, best[1]), best[0].nodes, best[0].decisions, comm)
    return Optimum(policy, cuts.mixture(answer))
