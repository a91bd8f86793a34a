"""A splitting method's arrays and weights. They change in place, since a copy costs as much as a
step.

The point has layers. The first is the input of the separable step: a solution plus its multipliers
over their weights. The others can be made from that one.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from distsp.arrays import Floats
from distsp.kernels.splitting.terms import prox
from distsp.methods.method import Progress
from distsp.methods.splitting.form import TreeForm
from distsp.methods.splitting.riccati import Riccati
from distsp.methods.splitting.scaling import weight_factors
from distsp.parallel.snapshot import Snapshot


class Iterate(ABC):
    """z is the separable step's result and x the projection's, each as a vector and by stage."""

    def __init__(self, tree: TreeForm, weights: list[Floats], layers: int) -> None:
        self.tree, self.point = tree, np.zeros((layers, tree.length))
        self.z, self.x = np.zeros((2, tree.length))
        self.z_parts, self.x_parts = tree.split(self.z), tree.split(self.x)
        self.layer_parts = [tree.split(layer) for layer in self.point]
        self.duals: list[Floats] = []
        self._first_weights = np.concatenate(weights)
        self._epoch_start: Floats | None = None  # z, and the multipliers over their weights
        self._set_weights(self._first_weights)

    @abstractmethod
    def advance(self, relaxation: float) -> tuple[float, Progress]:
        """Take one step, which also sets the duals. Gives the residual's norm."""

    def measured(self, progress: Progress) -> Progress:
        """The last step's progress, with what is too dear to measure at each one."""
        return progress

    def start(self) -> None:
        """Start from the point nearest to zero that meets the equations."""
        self.duals = self.riccati.project(self.layer_parts[0])
        self.z[:] = self.point[0]
        self._rebuild_layers()

    def prox(self) -> None:
        """Take the separable step, into z."""
        self._prox(self.z_parts, in_box=True)

    def prox_without_boxes(self) -> None:
        """Take the separable step without its limits, into x."""
        self._prox(self.x_parts, in_box=False)

    def scale(self) -> NDArray[np.float32]:
        """The factors that give a layer its length."""
        scale, stages = np.empty(self.tree.length, np.float32), self.tree.stages
        for stage, weights, own in zip(stages, self.weights, self.tree.split(scale), strict=True):
            np.outer(np.sqrt(weights), np.sqrt(stage.chances), out=own)
        return scale

    def adapt(self) -> bool:
        """Reweigh the entries by their moves since the last call. Returns whether it did."""
        self.prox()
        np.subtract(self.point[0], self.z, out=self.x)
        weights, factors = np.concatenate(self.weights), None
        if self._epoch_start is None:
            self._epoch_start = np.empty((2, self.tree.length))
        else:
            self._epoch_start[0] -= self.z
            self._epoch_start[1] -= self.x
            moves, dual_moves = map(self._mean_squares, self._epoch_start)
            factors = weight_factors(moves, dual_moves, weights, self._first_weights)
        if factors is not None:
            for own, factor in zip(self.x_parts, self._by_stage(factors), strict=True):
                own /= factor[:, None]
            self._set_weights(weights * factors)
            np.add(self.z, self.x, out=self.point[0])
            self._rebuild_layers()
        self._epoch_start[0], self._epoch_start[1] = self.z, self.x
        return factors is not None

    def save(self, snapshot: Snapshot) -> None:
        share = self.tree.share
        snapshot.keep(weights=np.concatenate(self.weights))
        for t, own in enumerate(self.layer_parts[0]):
            at = share.owned(t)
            snapshot.keep_by_node("point", share.tree, t, share.nodes[t][at], own.T[at])

    def restore(self, snapshot: Snapshot) -> None:
        self._set_weights(snapshot["weights"])
        for t, own in enumerate(self.layer_parts[0]):
            own[:] = snapshot.by_node[f"point_{t + 1}"][:, 2:].T
        self.prox()
        riccati = self.riccati
        self.duals = riccati.duals_in(riccati.solve(self.layer_parts[0], is_mirrored=True))
        self._rebuild_layers()

    def _rebuild_layers(self) -> None:
        """Make the other layers from the first one and z."""
        return

    def _projection_weights(self) -> list[Floats]:
        return self.weights

    def _set_weights(self, weights: Floats) -> None:
        self.weights = self._by_stage(weights)
        self.riccati = Riccati(self.tree, self._projection_weights())

    def _prox(self, into: list[Floats], in_box: bool) -> None:
        parts = zip(self.tree.stages, self.weights, self.layer_parts[0], into, strict=True)
        for stage, weights, point, z in parts:
            prox(stage.terms, weights, point, in_box, z)

    def _mean_squares(self, vector: Floats) -> Floats:
        pairs = zip(self.tree.split(vector), self.tree.stages, strict=True)
        squares = [np.einsum("ji,ji,i->j", own, own, stage.chances) for own, stage in pairs]
        return self.tree.comm.reduce(np.concatenate(squares))

    def _by_stage(self, by_entry: Floats) -> list[Floats]:
        return np.split(by_entry, np.cumsum([stage.size for stage in self.tree.stages])[:-1])
