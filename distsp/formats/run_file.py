"""Run files: HDF5, written by the first rank from blocks that the others send one at a time."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from distsp.formats.text import replacing
from distsp.parallel.communicator import Communicator

FORMAT, FORMAT_VERSION = "distsp run", 1


class Block(NamedTuple):
    """Consecutive rows of a reserved array."""

    name: str
    first_row: int
    rows: NDArray[Any]


class RunFile:
    def __init__(self, file: Any) -> None:
        self._file = file
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)

    def add_document(self, name: str, document: Mapping[str, Any]) -> None:
        self._file[name] = json.dumps(document, default=str, allow_nan=False)

    def add_names(self, name: str, names: Sequence[str]) -> None:
        import h5py

        self._file.create_dataset(name, data=np.array(names, object), dtype=h5py.string_dtype())

    def add_array(self, name: str, array: NDArray[Any]) -> None:
        self._file[name] = array

    def reserve(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> None:
        self._file.create_dataset(name, shape, dtype)

    def fill(self, block: Block) -> None:
        if block.rows.size:
            self._file[block.name][block.first_row : block.first_row + len(block.rows)] = block.rows


def write_run_file(
    path: Path, comm: Communicator, lay_out: Callable[[RunFile], None], blocks: Iterable[Block]
) -> None:
    if not comm.is_first:
        comm.funnel(blocks, lambda block: None)
        return
    import h5py

    # Nobody else knows the draft's name, and parallel file systems often refuse HDF5's locks.
    with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
        run_file = RunFile(file)
        lay_out(run_file)
        comm.funnel(blocks, run_file.fill)
