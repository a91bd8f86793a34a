"""The time that a recorded run would take on other numbers of ranks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.load_balancing import MEMORY, NOISE_SECONDS, better_starts
from distsp.parallel.partition import partition
from distsp.parallel.work_stealing import longest_first
from scaling_studies.projection.stealing import Batch, round_seconds
from scaling_studies.projection.trace import Trace

MESSAGE_SECONDS, STEAL_SECONDS = 5e-5, 2e-3  # allowances for Python: pickling, and loading a model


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
    waiting = slowest_solving(alone, ranks, network) - solving
    return Projection(divided, waiting, repeated, network.seconds(crowd, ranks))


def slowest_solving(trace: Trace, ranks: int, network: Network) -> float:
    """Each epoch lasts as long as its slowest rank. Bundles move as they would in a run."""
    count = len(trace.scenario_starts) - 1
    starts, history = partition(trace.scenario_starts, ranks), np.zeros(count)
    cuts = np.searchsorted(trace.epochs, trace.balancings)
    total, (latest, expected) = 0.0, np.zeros((2, count))
    for solves in np.split(np.arange(len(trace.epochs)), cuts):
        history = MEMORY * history + latest
        if (new := better_starts(np.append(0.0, np.cumsum(history)), starts)) is not None:
            starts, total, expected[:] = new, total + NOISE_SECONDS, 0.0
        bundles = trace.bundles[solves]
        owners = np.searchsorted(starts, bundles, side="right") - 1
        for at in _runs(trace.epochs[solves]):
            total += _epoch_seconds(trace, solves[at], owners[at], expected, ranks, network)
            milps = solves[at][trace.is_shared[solves[at]]]
            expected[trace.bundles[milps]] = trace.seconds[milps]
        latest = np.bincount(bundles, trace.seconds[solves], count).astype(float)
    return float(total)


def _epoch_seconds(
    trace: Trace, solves: Ints, owners: Ints, expected: Floats, ranks: int, network: Network
) -> float:
    seconds = trace.seconds[solves]
    if ranks == 1 or trace.epochs[solves[0]] not in trace.stealings:
        return float(np.bincount(owners, seconds).max())
    batches: list[list[Batch]] = [[] for _ in range(ranks)]
    for at in _runs(trace.batches[solves] * ranks + owners):
        ordered = seconds[at][longest_first(expected[trace.bundles[solves[at]]])]
        batches[owners[at[0]]].append((ordered.tolist(), trace.is_shared[solves[at[0]]]))
    return round_seconds(batches, network.latency + MESSAGE_SECONDS, STEAL_SECONDS)


def _runs(keys: Ints) -> list[Ints]:
    """The places of each run of equal keys."""
    return np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys)) + 1) if len(keys) else []
