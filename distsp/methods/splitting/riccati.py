"""The nearest point that meets all of the tree's equations, by a recursion that is factored once.

A node's best answer is affine in its state: the feedback solution of Salinger and Rockafellar. Most
entries appear only in their own node's rows, and are eliminated first. What is left is a system in
the rows' duals and the *coupled* entries, which later stages or a Hessian use. A stage has one such
system if no matrix varies in it or after it, and otherwise one a node.
"""

from functools import partial
from typing import Any

import numpy as np

from distsp.arrays import Floats, sums_by
from distsp.errors import Unsuitable
from distsp.kernels.splitting import steps
from distsp.methods.splitting.form import StageForm, TreeForm
from distsp.sparse import weighted_sums

MOST_ENTRIES = 2**27  # of one stage's factors on a rank


class Factors:
    """The system is K·u = r − G·state, where u holds the coupled entries and then the duals."""

    def __init__(self, stage: StageForm, weights: Floats, future: Floats, is_shared: bool) -> None:
        """`future` is the Hessian of the cost-to-go in the outgoing state."""
        self.stage, self.weights, self.is_shared, fixed = stage, weights, is_shared, stage.fixed
        is_coupled, self.is_passed = stage.is_curved.copy(), stage.outgoing < fixed
        is_coupled[stage.outgoing[~self.is_passed] - fixed] = True
        self.coupled = coupled = np.flatnonzero(is_coupled)
        self.places = np.where(is_coupled, np.cumsum(is_coupled) - 1, -1)
        self.passed = stage.outgoing[self.is_passed]
        self.handed = self.places[stage.outgoing[~self.is_passed] - fixed]
        count, n, rows = 1 if is_shared else stage.count, len(coupled), stage.stage.rows
        kept = np.append(np.arange(fixed), fixed + coupled)
        out = np.append(self.passed, fixed + self.handed)
        hessian = np.zeros((count, fixed + n, fixed + n))
        i, j = (np.searchsorted(kept, index) for index in stage.hessian.entries[:2])
        hessian[:, i, j] = stage.hessian.values[:count]
        hessian[:, out[:, None], out] += future
        hessian[:, fixed + np.arange(n), fixed + np.arange(n)] += weights[coupled]
        own, system = stage.matrix.dense(), np.zeros((count, n + rows, n + rows))
        self._compliances = np.where(is_coupled, 0.0, 1 / weights)
        system[:, :n, :n], system[:, n:, :n] = hessian[:, fixed:, fixed:], -own[:, :, coupled]
        system[:, :n, n:] = system[:, n:, :n].mT
        if stage.matrix.is_shared:
            i, j, values = stage.matrix.entries
            terms = -values[0] * self._compliances[j]
            system[:, n:, n:] = weighted_sums(i, j, terms, own[0].T, rows)
        else:
            system[:, n:, n:] = -(own * self._compliances) @ own.mT
        link = np.zeros((count, n + rows, fixed))
        link[:, :n], link[:, n:] = hessian[:, fixed:, :fixed], -stage.coupling.dense()
        self.inverse: Any = np.linalg.inv(system)
        self.gain = self.inverse @ link
        curvature = hessian[:, :fixed, :fixed] - link.mT @ self.gain
        self.curvature = (curvature + curvature.mT) / 2
        self.link = link.mT.copy()
        self.system = *stage.by_column, self.places, weights, n
        self.buffer = np.empty((n + rows, stage.count))

    def spreads(self, incoming: Floats) -> tuple[Floats, Floats]:
        """Read the weights as precisions, and `incoming` as the state's covariance. Gives each
        entry's variance times its weight, and the outgoing state's covariance."""
        n, fixed = len(self.coupled), self.stage.fixed
        moved = self.gain @ incoming
        joint = self.inverse + moved @ self.gain.mT
        eliminated = self.stage.matrix.dense() * self._compliances
        others = ((joint[:, n:, n:] @ eliminated) * eliminated).sum(axis=1)
        shares = 1 + others * self.weights
        shares[:, self.coupled] = joint[:, np.arange(n), np.arange(n)] * self.weights[self.coupled]
        incoming = np.broadcast_to(incoming, (len(joint), fixed, fixed))
        whole = np.block([[incoming, -moved[:, :n].mT], [-moved[:, :n], joint[:, :n, :n]]])
        out = np.append(self.passed, fixed + self.handed)
        return shares, whole[:, out[:, None], out]


class Riccati:
    def __init__(self, tree: TreeForm, weights: list[Floats]) -> None:
        self._tree, self.factors = tree, list[Factors]()
        future, is_shared = np.zeros((1, 0, 0)), True
        for stage, own in tree.comm.paced(reversed(list(zip(tree.stages, weights, strict=True)))):
            is_shared &= not stage.varies
            _require_room(tree, stage, is_shared)
            factorise = partial(Factors, stage, own, future, is_shared)
            self.factors.append(tree.within_time(stage.t, factorise))
            future = self.factors[-1].curvature
            if stage.t and not is_shared:
                weighted = future * stage.shares[:, None, None]
                future = sums_by(weighted, stage.parents, len(stage.firsts) - 1)
                tree.share.combine(stage.t - 1, future)
        self.factors.reverse()

    def project(self, targets: list[Floats]) -> list[Floats]:
        """Project onto the equations in place, and return the rows' duals."""
        solutions = self.solve(targets)
        for own, solution, target in zip(self.factors, solutions, targets, strict=True):
            steps.unload(own.system, solution, target)
        return self.duals_in(solutions)

    def duals_in(self, solutions: list[Floats]) -> list[Floats]:
        return [u[len(own.coupled) :] for own, u in zip(self.factors, solutions, strict=True)]

    def solve(self, targets: list[Floats], is_mirrored: bool = False) -> list[Floats]:
        """Each stage's u for the targets, or for their mirror images in the separable step."""
        tree, solutions = self._tree, list[Floats]()
        pulls = np.zeros((0, tree.stages[-1].count))  # minus the cost-to-go's slopes at zero
        for own, target in reversed(list(zip(self.factors, targets, strict=True))):
            stage, passing = own.stage, len(own.passed)
            steps.load(own.system, stage.terms, is_mirrored, stage.limits, target, own.buffer)
            own.buffer[own.handed] += pulls[passing:]
            solutions.append(solution := _times(own.inverse, own.buffer))
            if stage.t:
                passed = tree.to_parents(stage.t, pulls[:passing]) if passing else 0.0
                if own.is_shared:
                    pulls = -_times(own.link, tree.to_parents(stage.t, solution))
                else:
                    pulls = -tree.to_parents(stage.t, _times(own.link, solution))
                pulls[own.passed] += passed
                tree.share.combine(stage.t - 1, pulls.T)
        solutions.reverse()
        states = np.zeros((0, tree.stages[0].count))
        for own, solution in zip(self.factors, solutions, strict=True):
            stage = own.stage
            if stage.t and own.is_shared:
                steps.push(_times(own.gain, states), stage.parents, solution)
            elif stage.t:
                solution -= _times(own.gain, states[:, stage.parents])
            handed = solution[own.handed]
            kept = [states[own.passed][:, stage.parents]] if len(own.passed) else []
            states = np.vstack([*kept, handed]) if kept else handed
        return solutions

    def projection_diagonal(self) -> list[Floats]:
        """The diagonal of the projection onto the null space, as a mean over each stage."""
        tree, means, covariance = self._tree, [], np.zeros((1, 0, 0))
        counts = tree.problem.tree.counts
        for own in tree.comm.paced(self.factors):
            stage = own.stage
            if stage.t and own.is_shared:
                mean = self._mean(stage.t - 1, covariance)
                covariance = mean * counts[stage.t - 1] / counts[stage.t]
            elif stage.t:
                chances = tree.share.conditional(stage.t)
                covariance = covariance[stage.parents] * chances[:, None, None]
            shares, covariance = own.spreads(covariance)
            means.append(self._mean(stage.t, shares)[0].clip(0, 1))
        return means

    def _mean(self, t: int, values: Floats) -> Floats:
        if self.factors[t].is_shared:
            return values
        return self._tree.comm.reduce(np.tensordot(self._tree.stages[t].chances, values, 1))[None]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """`vectors` has a column a node, and there is a matrix for each or one for all."""
    if len(matrices) == 1:
        return matrices[0] * vectors if len(vectors) == 1 else matrices[0] @ vectors
    return np.ascontiguousarray((matrices @ vectors.T[:, :, None])[:, :, 0].T)


def _require_room(tree: TreeForm, stage: StageForm, is_shared: bool) -> None:
    side = stage.stage.rows + stage.fixed + len(stage.outgoing) + int(stage.is_curved.sum())
    count = 1 if is_shared else tree.problem.tree.counts[stage.t] / tree.comm.size
    if max(count * side**2, stage.stage.rows * stage.size) > MOST_ENTRIES:
        raise Unsuitable(
            f"the nodes of {stage.stage.name} are too large for the dense factors of a splitting "
            "method"
        )
