"""Dynamic splitting, after Salinger and Rockafellar, Dynamic splitting: an algorithm for
deterministic and stochastic multiperiod optimization.

It is Spingarn's method on the saddle problem. The hard rows are the dynamics, and each determines
one *state* column; the other columns are controls. The limits on states and on soft rows have
multipliers. One subproblem is the dynamics with quadratic costs, and the other is separable. Both
start from the last step's results.

With the paper's extra control, each limited quantity has a copy that the separable step keeps
within its limits, and the multiplier ties the two.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from distsp.arrays import Bools, Floats
from distsp.context import Context
from distsp.kernels.splitting.steps import spingarn
from distsp.methods.method import Progress
from distsp.methods.splitting.form import StageForm, TreeForm
from distsp.methods.splitting.iterate import Iterate
from distsp.methods.splitting.splitting import Splitting, SplittingSettings, splitting_entry


class DynamicSplitting(Iterate):
    """Its layers are the inputs of the separable and of the dynamic step and, with the extra
    control, the same two for that control's multiplier."""

    def __init__(self, tree: TreeForm, weights: list[Floats], complies: bool) -> None:
        self._complies, self._violations = complies, (math.nan, math.nan)
        self._is_dual = [_limited_entries(stage) for stage in tree.stages]
        super().__init__(tree, weights, layers=4 if complies else 2)

    def advance(self, relaxation: float) -> tuple[float, Progress]:
        tree, complies, square = self.tree, self._complies, 0.0
        self.prox()
        if complies:
            np.subtract(self.point[1], self.point[3], out=self.x)
        else:
            for is_dual, x, tilde in zip(
                self._is_dual, self.x_parts, self.layer_parts[1], strict=True
            ):
                np.multiply(tilde, np.where(is_dual, -1.0, 1.0)[:, None], out=x)
        self.duals = self.riccati.project(self.x_parts)
        layers = self.layer_parts * (1 if complies else 2)  # the kernel then ignores the last two
        for t, stage in enumerate(tree.stages):
            given = self.weights[t], stage.chances, self._is_dual[t], complies, relaxation
            arrays = (parts[t] for parts in (self.z_parts, self.x_parts, *layers))
            square += spingarn(*given, *arrays)
        return math.sqrt(tree.comm.reduce(square)), Progress(*self._violations)

    def measured(self, progress: Progress) -> Progress:
        """How far the dynamic step is outside the limits on states, and the mean of both steps
        outside those on controls."""
        squares = np.zeros(2)
        parts = zip(self.tree.stages, self._is_dual, self.z_parts, self.x_parts, strict=True)
        for stage, is_dual, z, x in parts:
            values = np.where(is_dual[:, None], x, (x + z) / 2)
            excess = (values - np.clip(values, stage.box(0), stage.box(1))) ** 2 @ stage.chances
            squares += excess[is_dual].sum(), excess[~is_dual].sum()
        states, controls = np.sqrt(self.tree.comm.reduce(squares)).tolist()
        self._violations = states, controls
        return replace(progress, primal_residual=states, dual_residual=controls)

    def _projection_weights(self) -> list[Floats]:
        """A copy and its multiplier act like two equal springs in a row."""
        share, pairs = 0.5 if self._complies else 1.0, zip(self.weights, self._is_dual, strict=True)
        return [np.where(is_dual, share * own, own) for own, is_dual in pairs]

    def _rebuild_layers(self) -> None:
        parts = zip(self._is_dual, self.z_parts, *self.layer_parts, strict=True)
        for is_dual, z, hat, tilde, *duals in parts:
            tilde[:] = 2 * z - hat
            for layer in duals:
                layer[is_dual] = (hat - z)[is_dual]
            if not duals:
                tilde[is_dual] *= -1


def _limited_entries(form: StageForm) -> Bools:
    """The soft rows' activities, and a state for each hard row: a free column if there is one, or
    else one that later stages use."""
    stage, is_dual = form.stage, np.arange(form.size) >= form.stage.columns
    own = np.searchsorted(form.path, stage.matrix.columns) - form.fixed
    is_used = (own >= 0) & (stage.template.matrix != 0) & ~np.isin(stage.matrix.rows, form.soft)
    if is_used.any():
        is_free = np.isinf(stage.template.lower) & np.isinf(stage.template.upper)
        ranks = 4.0 - 2 * is_free - np.isin(form.fixed + np.arange(stage.columns), form.outgoing)
        rows = np.unique(stage.matrix.rows[is_used], return_inverse=True)[1]
        shape = rows.max() + 1, stage.columns
        graph = sp.csr_matrix((ranks[own[is_used]], (rows, own[is_used])), shape)
        is_dual[min_weight_full_bipartite_matching(graph)[1]] = True
    return is_dual


@dataclass(frozen=True)
class DynamicSettings(SplittingSettings):
    compliance: bool


def _build(settings: DynamicSettings, context: Context) -> Splitting:
    return Splitting(partial(DynamicSplitting, complies=settings.compliance), settings, context)


ENTRY = replace(
    splitting_entry(_build, DynamicSettings), violations="states {:.3g}, controls {:.3g}"
)
