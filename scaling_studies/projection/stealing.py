"""One round of solves in which idle ranks steal work, event by event."""

import heapq
from collections import deque
from dataclasses import dataclass, field

from distsp.parallel.work_stealing import portion_size, stolen_size, victims_of

Batch = tuple[list[float], bool]  # each solve's seconds, and whether they can be stolen


@dataclass
class Rank:
    batches: deque[Batch]
    victims: deque[int]  # those it has yet to be refused by
    left: list[float] = field(default_factory=list)  # of its batch
    thieves: list[int] = field(default_factory=list)
    results_at: float = 0.0
    busy_until: float = 0.0  # it answers nobody before


def round_seconds(batches: list[list[Batch]], message: float, steal: float) -> float:
    """From each rank's batches, and the seconds that a message and a steal cost."""
    size = len(batches)
    ranks = [Rank(deque(own), deque(victims_of(r, size))) for r, own in enumerate(batches)]
    events, now = [(0.0, r) for r in range(size)], 0.0
    while events:
        now, r = heapq.heappop(events)
        rank = ranks[r]
        while rank.batches and not rank.left and rank.results_at <= now and rank.batches[0][1]:
            rank.left = list(rank.batches.popleft()[0])
        while rank.thieves and (count := stolen_size(len(rank.left))):
            rank.left, stolen = rank.left[:-count], rank.left[-count:]
            thief, back = rank.thieves.pop(0), now + message + steal + sum(stolen)
            ranks[thief].busy_until, rank.results_at = back, max(rank.results_at, back + message)
            heapq.heappush(events, (back, thief))
        if rank.left:
            count = portion_size(len(rank.left))
            rank.busy_until, rank.left = now + sum(rank.left[:count]), rank.left[count:]
        elif rank.batches and rank.results_at <= now:
            rank.busy_until = now + sum(rank.batches.popleft()[0])
        else:
            for thief in rank.thieves:
                ranks[thief].victims.popleft()
                heapq.heappush(events, (now + message, thief))
            rank.thieves = []
            if rank.results_at > now:
                heapq.heappush(events, (rank.results_at, r))
            elif rank.victims and (victim := ranks[rank.victims[0]]).busy_until > now:
                victim.thieves.append(r)  # it will answer at its next event
            elif rank.victims:
                rank.victims.popleft()
                heapq.heappush(events, (now + 2 * message, r))
            continue
        heapq.heappush(events, (rank.busy_until, r))
    return now
