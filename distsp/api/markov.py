"""Fitting a Markov chain to sample paths, for the nodes and transitions of a policy graph."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.run.options import COUNT

ITERATIONS = 50  # of Lloyd's method


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A Markov chain that was fitted to sample paths. Each list has an item for each stage."""

    values: list[Floats]  # each node's: the mean of the paths that pass through it
    transitions: list[Floats]  # from the nodes of the stage before; the first is [[1]]
    nodes: list[Ints]  # of each sample path


def fit_markov_chain(paths: ArrayLike, nodes: int) -> MarkovChain:
    """`paths` is paths × stages, or paths × stages × numbers. The first stage gets one node, and
    each later one up to that many, by k-means. Transitions are the shares of the paths."""
    try:
        data = np.array(paths, float)
    except (TypeError, ValueError):
        raise InputError("paths must be numbers, with as many stages in each path") from None
    if data.ndim not in (2, 3) or not data.size or not np.isfinite(data).all():
        raise InputError(
            "paths must be finite numbers, by path and stage, and perhaps a third axis"
        )
    chain, before = MarkovChain([], [], []), np.zeros(len(data), np.int64)
    for t, points in enumerate(data.swapaxes(0, 1)):
        own = _clusters(points.reshape(len(data), -1), COUNT.checked(nodes, "nodes") if t else 1)
        counts = np.zeros((before.max() + 1, own.max() + 1))
        np.add.at(counts, (before, own), 1.0)
        chain.values.append(np.array([points[own == k].mean(axis=0) for k in range(own.max() + 1)]))
        chain.transitions.append(counts / counts.sum(axis=1, keepdims=True))
        chain.nodes.append(before := own)
    return chain


def _clusters(points: Floats, count: int) -> Ints:
    """Lloyd's method, from equal slices along the principal axis, so that it needs no seed."""
    from scipy.cluster.vq import kmeans2

    scaled = (points - points.mean(axis=0)) / np.where(
        points.std(axis=0) > 0, points.std(axis=0), 1
    )
    different = np.unique(scaled, axis=0)
    axis = np.linalg.svd(scaled, full_matrices=False)[2][0]
    ordered = different[np.argsort(different @ axis * np.copysign(1, axis.sum()))]
    slices = np.array_split(ordered, min(count, len(different)))
    with warnings.catch_warnings(action="ignore"):  # of a cluster that ends up empty
        labels = kmeans2(
            scaled, np.array([it.mean(axis=0) for it in slices]), ITERATIONS, minit="matrix"
        )[1]
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)
