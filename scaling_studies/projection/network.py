"""What a projection charges for messages."""

from typing import NamedTuple

POLLING = 1e-5  # seconds: the Python between a message's arrival and the end of the wait for it


class Network(NamedTuple):
    latency: float = 5e-6
    bandwidth: float = 1e9

    def message(self, size: float) -> float:
        return POLLING + self.latency + size / self.bandwidth

    def collective(self, ranks: int, size: float) -> float:
        """Up a tree of the ranks, and down again."""
        return POLLING + 2 * ((ranks - 1).bit_length() * self.latency + size / self.bandwidth)
