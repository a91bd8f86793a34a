"""Run files: HDF5, written by the first rank from blocks that the others send one at a time."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from distsp.errors import InputError
from distsp.formats.forgiving_file import ForgivingFile
from distsp.formats.text import replacing
from distsp.parallel.communicator import Communicator

FORMAT = "distsp run"
# A file has the lowest version that describes it. Version 2 holds a state in other units than the
# user's, which a reader of version 1 would misread.
FIRST_VERSION, SCALED_VERSION = 1, 2
# Written last, and too long for HDF5 to pack it into an earlier gap. So it ends the file, and shows
# a copy that was cut short in a file of full length.
END_MARK = np.full(4096, 0xA5, np.uint8)


class Block(NamedTuple):
    """Consecutive rows of a reserved array."""

    name: str
    first_row: int
    rows: NDArray[Any]


class RunFile:
    def __init__(self, file: Any, raw: ForgivingFile) -> None:
        self._file, self._raw = file, raw
        file.attrs.update(format=FORMAT, format_version=FIRST_VERSION, has_end_mark=1)

    def add_attribute(self, group: str, name: str, value: str | int) -> None:
        self._file.require_group(group).attrs[name] = value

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
        if block.rows.size and not self._raw.error:  # or else blocks would pile up in memory
            self._file[block.name][block.first_row : block.first_row + len(block.rows)] = block.rows


def write_run_file(
    path: Path, comm: Communicator, lay_out: Callable[[RunFile], None], blocks: Iterable[Block]
) -> None:
    """Write a run file. A failure comes on all ranks, and leaves any earlier file whole."""
    has_received = False
    with comm.agreeing_on_errors():
        if not comm.is_first:
            comm.funnel(blocks, lambda block: None)
            return
        try:
            with replacing(path) as draft, _creating(draft) as file:
                lay_out(file)
                has_received = True
                comm.funnel(blocks, file.fill)
        finally:
            if not has_received:
                comm.funnel((), lambda block: None)


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    import h5py

    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a run file of distsp")
            if file.attrs["format_version"] > SCALED_VERSION:
                raise InputError(f"{path} is from a later version of distsp; upgrade to read it")
            _require_whole(file)
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a run file: {error}") from None


def _require_whole(file: Any) -> None:
    """Zeros in place of arrays are valid HDF5, so the content must show the damage."""
    if "has_end_mark" in file.attrs and not np.array_equal(file["end_mark"][:], END_MARK):
        raise ValueError("its end is missing")
    iterations, last = file["history/iteration"][:], file[f"stages/{len(file['stages'])}"]
    total = last["probability"][:].sum() if "probability" in last else 1.0
    if not (np.array_equal(iterations, np.arange(len(iterations))) and abs(total - 1) < 1e-6):
        raise ValueError("some of its numbers are lost")


@contextmanager
def _creating(path: Path) -> Iterator[RunFile]:
    import h5py

    with ForgivingFile(path) as raw:
        with h5py.File(raw, "w") as file:
            yield RunFile(file, raw)
            file["end_mark"] = END_MARK
        if raw.error:
            raise raw.error
