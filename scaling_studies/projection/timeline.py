"""When each rank of a projection worked, and where it waited."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Wait(NamedTuple):
    began: float
    ended: float
    caller: str


@dataclass(frozen=True)
class Timeline:
    ends: list[float]  # by rank
    waits: list[list[Wait]]

    @classmethod
    def read(cls, folder: Path, ranks: int) -> "Timeline":
        found = [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]
        return cls([end for end, _ in found], [list(map(Wait._make, own)) for _, own in found])

    @property
    def seconds(self) -> float:
        return max(self.ends)

    @property
    def work(self) -> float:
        """The seconds for which ranks did not wait, added up."""
        return sum(self.ends) - sum(it.ended - it.began for own in self.waits for it in own)

    @property
    def serial_seconds(self) -> float:
        """For which at most one rank worked."""
        changes = [(end, 1) for end in self.ends]
        for own in self.waits:
            changes += [(it.began, 1) for it in own] + [(it.ended, -1) for it in own]
        moments, steps = np.array(sorted(changes)).T
        return float(np.diff(moments)[steps.cumsum()[:-1] >= len(self.ends) - 1].sum())

    def waiting_by_caller(self) -> list[tuple[str, float, int]]:
        """The mean rank's seconds and number of waits in each place, the longest first."""
        seconds, counts, ranks = dict[str, float](), Counter[str](), len(self.ends)
        for wait in (it for own in self.waits for it in own):
            seconds[wait.caller] = seconds.get(wait.caller, 0.0) + wait.ended - wait.began
            counts[wait.caller] += 1
        found = [(name, seconds[name] / ranks, counts[name] // ranks) for name in seconds]
        return sorted(found, key=lambda it: -it[1])

    def draw(self, path: Path, title: str) -> None:
        """A row for each rank, which is the darker the more of a moment it worked."""
        from matplotlib.figure import Figure

        edges, rows = np.linspace(0, self.seconds, 1201), []
        for end, own in zip(self.ends, self.waits, strict=True):
            moments = np.array([0.0, *(at for it in own for at in it[:2]), end])
            lengths = np.diff(moments) * (1 - np.arange(len(moments) - 1) % 2)
            worked = np.interp(edges, moments, np.append(0.0, lengths.cumsum()))
            rows.append(np.diff(worked) / np.diff(edges))
        axes = (figure := Figure((10, 4), layout="constrained")).subplots()
        extent = 0.0, self.seconds, len(rows) - 0.5, -0.5
        axes.imshow(
            rows, "Blues", aspect="auto", extent=extent, vmin=0, vmax=1, interpolation="none"
        )
        axes.set(xlabel="projected seconds", ylabel="rank, dark while it works")
        axes.set_title(title, parse_math=False)
        figure.savefig(path, dpi=130)
