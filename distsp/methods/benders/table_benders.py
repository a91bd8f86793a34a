"""The integer L-shaped method for a root with few decisions, whose problem is then a table."""

from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.subproblems.milp_oracle import IntegerOracle


class TableBenders(Method[bool]):
    """All that it learns is in the oracle's table, so its state says only that it has started."""

    def __init__(self, oracle: IntegerOracle) -> None:
        self._oracle = oracle
        self.description = oracle.description

    @property
    def share(self) -> Share:
        return self._oracle.bundles.share

    def start(self) -> tuple[bool, Progress]:
        return self.step(True)

    def step(self, state: bool) -> tuple[bool, Progress]:
        is_spent = self._oracle.refine_table()
        return state, Progress(is_done=is_spent, wants_certificate=False)

    def certify(self, state: bool) -> float:
        return 0.0

    def balance(self, state: bool) -> bool:
        self._oracle.rebalance()
        return state

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)

    def restore(self, snapshot: Snapshot) -> bool | None:
        self._oracle.restore(snapshot)
        return True if "best_bound" in snapshot else None
