"""One round of solves in which idle ranks help the others, event by event."""

import heapq
from collections import deque
from dataclasses import dataclass, field

from distsp.parallel.work_stealing import portion_size, stolen_size, victims_of

Batch = tuple[list[float], bool]  # each solve's seconds, and whether they can be lent


@dataclass
class Rank:
    batches: deque[Batch]
    lenders: deque[int]  # those it has yet to be refused by
    left: list[float] = field(default_factory=list)  # of its batch
    askers: list[int] = field(default_factory=list)
    loans_back: float = 0.0
    busy_until: float = 0.0  # it answers nobody before


def round_seconds(batches: list[list[Batch]], message: float, loan: float) -> float:
    """From each rank's batches, and the seconds that a message and a loan cost."""
    size = len(batches)
    ranks = [Rank(deque(own), deque(victims_of(r, size))) for r, own in enumerate(batches)]
    events, now = [(0.0, r) for r in range(size)], 0.0
    while events:
        now, r = heapq.heappop(events)
        rank = ranks[r]
        while rank.batches and not rank.left and rank.loans_back <= now and rank.batches[0][1]:
            rank.left = list(rank.batches.popleft()[0])
        while rank.askers and (count := stolen_size(len(rank.left))):
            rank.left, lent = rank.left[:-count], rank.left[-count:]
            thief, back = rank.askers.pop(0), now + message + loan + sum(lent)
            ranks[thief].busy_until, rank.loans_back = back, max(rank.loans_back, back + message)
            heapq.heappush(events, (back, thief))
        if rank.left:
            count = portion_size(len(rank.left))
            rank.busy_until, rank.left = now + sum(rank.left[:count]), rank.left[count:]
        elif rank.batches and rank.loans_back <= now:
            rank.busy_until = now + sum(rank.batches.popleft()[0])
        else:
            for thief in rank.askers:
                ranks[thief].lenders.popleft()
                heapq.heappush(events, (now + message, thief))
            rank.askers = []
            if rank.loans_back > now:
                heapq.heappush(events, (rank.loans_back, r))
            elif rank.lenders and (lender := ranks[rank.lenders[0]]).busy_until > now:
                lender.askers.append(r)  # it will answer at its next event
            elif rank.lenders:
                rank.lenders.popleft()
                heapq.heappush(events, (now + 2 * message, r))
            continue
        heapq.heappush(events, (rank.busy_until, r))
    return now
