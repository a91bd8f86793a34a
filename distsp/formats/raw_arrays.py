"""The arrays of an HDF5 file as plain bytes, which any rank can read or write on its own.

HDF5 stores a contiguous array as its bare numbers at one offset. So once the first rank has said
where each lies, the others need neither parallel HDF5 nor HDF5 at all.
"""

import fcntl
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsp.formats.output import Stamp, stamp_of


class Extent(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, dataset: Any) -> "Extent | None":
        """None for an array that another tool has since compressed or cut into chunks."""
        offset = dataset.id.get_offset() if dataset.size else 0
        return None if offset is None else cls(offset, dataset.shape, dataset.dtype)


class RawArray:
    """An array in a file, read like a dataset of h5py: by a slice of rows, or by a row and a
    column."""

    def __init__(self, descriptor: int, extent: Extent) -> None:
        self._descriptor, (self._offset, self.shape, self._dtype) = descriptor, extent
        self._row_bytes = math.prod(self.shape[1:]) * self._dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, at: slice | tuple[int, int]) -> Any:
        if isinstance(at, tuple):
            return self._read(at[0] * self._row_bytes + at[1] * self._dtype.itemsize, (1,))[0]
        rows = range(len(self))[at]
        return self._read(rows.start * self._row_bytes, (len(rows), *self.shape[1:]))

    def write(self, first_row: int, rows: NDArray[Any]) -> None:
        assert first_row + len(rows) <= len(self) and rows.shape[1:] == self.shape[1:]
        rest = _bytes_of(np.ascontiguousarray(rows, self._dtype))
        at = self._offset + first_row * self._row_bytes
        with self._locked(at, len(rest)):
            while len(rest):
                written = os.pwrite(self._descriptor, rest, at)
                rest, at = rest[written:], at + written

    def _read(self, start: int, shape: tuple[int, ...]) -> NDArray[Any]:
        values, at = np.empty(shape, self._dtype), self._offset + start
        rest = _bytes_of(values)
        while len(rest):
            if not (found := os.preadv(self._descriptor, [rest], at)):
                raise OSError("it ends too soon")
            rest, at = rest[found:], at + found
        return values

    @contextmanager
    def _locked(self, start: int, length: int) -> Iterator[None]:
        """Without a lock, NFS may write back a whole page, over another host's part of it. File
        systems that have no locks do not."""
        with suppress(OSError):
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX, length, start)
        try:
            yield
        finally:
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, length, start)


class Directory(NamedTuple):
    """Where a file's arrays lie, and how to tell that another host sees the same file."""

    path: Path
    stamp: Stamp
    extents: Mapping[str, Extent]

    @classmethod
    def of(cls, path: Path, extents: Mapping[str, Extent]) -> "Directory":
        return cls(path.absolute(), stamp_of(path.stat()), extents)

    @contextmanager
    def opened(self, flags: int) -> Iterator[int | None]:
        """A descriptor, or None where this rank does not see the file."""
        try:
            descriptor = os.open(self.path, flags)
        except OSError:
            yield None
            return
        try:
            yield descriptor if stamp_of(os.fstat(descriptor)) == self.stamp else None
        finally:
            os.close(descriptor)

    def arrays(self, descriptor: int) -> dict[str, RawArray]:
        return {name: RawArray(descriptor, extent) for name, extent in self.extents.items()}


def _bytes_of(contiguous: NDArray[Any]) -> memoryview:
    return contiguous.reshape(-1).view(np.uint8).data
