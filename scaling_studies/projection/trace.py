"""What a recorded run did, as seen by its first rank."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from distsp.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Trace:
    """An epoch is the work between two collectives. Seconds are processor time, unless named."""

    ranks: int
    wall_seconds: float  # from the end of reading to the end of the solve
    other_seconds: float  # outside collectives and the bundles' solves
    collectives: int
    reduced_bytes: int
    scenario_starts: Ints  # of the bundles
    balancings: Ints  # the epochs at whose start bundles may change rank
    stealings: Ints  # the epochs in which idle ranks help
    epochs: Ints  # these five have an entry for each solve, in order
    batches: Ints
    is_shared: Bools
    bundles: Ints
    seconds: Floats

    def write(self, path: Path) -> None:
        draft = path.with_suffix(".part.npz")
        np.savez_compressed(draft, **{item.name: getattr(self, item.name) for item in fields(self)})
        draft.replace(path)

    @classmethod
    def read(cls, path: Path) -> "Trace":
        with np.load(path) as file:
            return cls(**{name: file[name][()] for name in file.files})
