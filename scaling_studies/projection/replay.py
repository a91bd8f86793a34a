"""The time that a recorded run would take on other numbers of ranks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsp.bounds.balance import CostHistory
from distsp.parallel.partition import partition
from scaling_studies.projection.trace import Trace


@dataclass(frozen=True)
class Network:
    """A reduction takes 2⌈log₂ ranks⌉ messages in a row, and sends its buffer twice."""

    latency: float = 5e-6  # seconds a message
    bandwidth: float = 1e9  # bytes a second

    def seconds(self, trace: Trace, ranks: int) -> float:
        rounds = 2 * math.ceil(math.log2(ranks))
        sending = 2 * trace.reduced_bytes / self.bandwidth * (ranks > 1)
        return trace.collectives * rounds * self.latency + sending


class Projection(NamedTuple):
    """Seconds, which add up to the run's."""

    divided: float  # a rank's even share of the work
    waiting: float  # for the rank with the most to solve
    repeated: float  # by every rank, or done by one for all
    communicating: float


def project(alone: Trace, crowd: Trace, ranks: int, network: Network) -> Projection:
    """`crowd` is the job on several ranks, which shows how much of the other work divides."""
    repeated = (crowd.ranks * crowd.other_seconds - alone.other_seconds) / (crowd.ranks - 1)
    repeated = min(max(repeated, 0.0), alone.other_seconds)
    solving = float(alone.seconds.sum()) / ranks
    divided = solving + (alone.other_seconds - repeated) / ranks
    waiting = slowest_solving(alone, ranks) - solving
    return Projection(divided, waiting, repeated, network.seconds(crowd, ranks))


def slowest_solving(trace: Trace, ranks: int) -> float:
    """Each epoch lasts as long as its slowest rank. Bundles move as they would in a run."""
    count = len(trace.scenario_starts) - 1
    starts, history = partition(trace.scenario_starts, ranks), CostHistory(count)
    cuts = np.searchsorted(trace.epochs, trace.balancings)
    total, latest = 0.0, np.zeros(count)
    for solves in np.split(np.arange(len(trace.epochs)), cuts):
        if (new := history.better_starts(latest, starts)) is not None:
            starts, total = new, total + history.rebuilding_seconds
        bundles, seconds = trace.bundles[solves], trace.seconds[solves]
        owners = np.searchsorted(starts, bundles, side="right") - 1
        pairs, pair_of = np.unique(trace.epochs[solves] * ranks + owners, return_inverse=True)
        firsts = np.unique(pairs // ranks, return_index=True)[1]
        total += np.maximum.reduceat(np.bincount(pair_of, seconds), firsts).sum()
        latest = np.bincount(bundles, seconds, count).astype(float)
    return float(total)
