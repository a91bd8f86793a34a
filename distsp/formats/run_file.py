"""Run files: HDF5, which the first rank lays out, and in which each rank writes its own rows."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from distsp.errors import InputError
from distsp.formats.forgiving_file import ForgivingFile
from distsp.formats.output import Output, writing
from distsp.formats.raw_arrays import Directory, Extent, RawArray
from distsp.formats.text import limit_of, require_size
from distsp.parallel.communicator import Communicator

FORMAT = "distsp run"
VERSION = 3  # `run.migrations` takes up the states of earlier ones
# Written last, and too long for HDF5 to pack it into an earlier gap. So it ends the file, and shows
# a copy that was cut short in a file of full length.
END_MARK = np.full(4096, 0xA5, np.uint8)


class Block(NamedTuple):
    """Consecutive rows of a reserved array."""

    name: str
    first_row: int
    rows: NDArray[Any]


class RunFile:
    def __init__(self, file: Any) -> None:
        self._file, self.reserved = file, dict[str, Extent]()
        file.attrs.update(format=FORMAT, format_version=VERSION, has_end_mark=1)

    def add_attribute(self, group: str, name: str, value: str | int) -> None:
        self._file.require_group(group).attrs[name] = value

    def add_document(self, name: str, document: Mapping[str, Any]) -> None:
        self._file[name] = json.dumps(document, default=str, allow_nan=False)

    def add_names(self, name: str, names: Sequence[str]) -> None:
        import h5py

        self._file.create_dataset(
            name, data=np.array(list(names), object), dtype=h5py.string_dtype()
        )

    def add_array(self, name: str, array: NDArray[Any]) -> None:
        self._file[name] = array

    def reserve(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> None:
        """The array gets its place in the file now, and its blocks later."""
        from h5py import h5d, h5p

        plan = h5p.create(h5p.DATASET_CREATE)
        plan.set_alloc_time(h5d.ALLOC_TIME_EARLY)
        plan.set_fill_time(h5d.FILL_TIME_NEVER)
        extent = Extent.of(self._file.create_dataset(name, shape, dtype, dcpl=plan))
        assert extent
        self.reserved[name] = extent


def write_run_file(
    output: Output,
    comm: Communicator,
    lay_out: Callable[[RunFile], None],
    blocks: Iterable[Block],
    figures: Callable[[], Mapping[str, float]],
) -> None:
    """Write a run file. A failure comes on all ranks, and leaves any earlier file whole. A rank's
    `figures` are its entries in arrays by rank, and are taken last, so as to tell of the saving."""
    path = output.path
    with comm.agreeing_on_errors(), ExitStack() as stack:
        directory = None
        with comm.agreeing_on_errors(), writing(path):
            if comm.is_first:
                with _creating(draft := stack.enter_context(output.replacing())) as file:
                    lay_out(file)
                directory = Directory.of(draft, file.reserved)
        directory = comm.broadcast(directory)
        assert directory
        with writing(path), directory.opened(os.O_WRONLY) as descriptor:
            arrays = {} if descriptor is None else directory.arrays(descriptor)
            is_unshared = comm.any(not arrays)  # and all have looked before any changes the file
            with comm.agreeing_on_errors(reads_files=False), writing(path):
                if descriptor is not None:
                    for block in blocks:
                        _fill(arrays, block)
                    os.fsync(descriptor)
                elif comm.is_first:
                    raise OSError("its draft was removed or changed meanwhile")
            if is_unshared:
                _fill_through_first(arrays, () if arrays else blocks, path, comm)
            every = comm.collect(figures())
            for name in every[0] if every else ():
                arrays[name].write(0, np.array([own[name] for own in every]))


def _fill(arrays: Mapping[str, RawArray], block: Block) -> None:
    if block.rows.size:
        arrays[block.name].write(block.first_row, block.rows)


def _fill_through_first(
    arrays: Mapping[str, RawArray], blocks: Iterable[Block], path: Path, comm: Communicator
) -> None:
    """Write the rows of the ranks on hosts that do not share the first one's folder."""
    errors: list[OSError] = []

    def fill(block: Block) -> None:
        try:
            _fill(arrays, block)
        except OSError as error:  # the others must still be heard out
            errors.append(error)

    with comm.agreeing_on_errors(), writing(path):
        comm.funnel(blocks, fill)
        if errors:
            raise errors[0]


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    import h5py

    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        # Through Python, HDF5 takes no lock, and does not mind that the user has the file open.
        with path.open("rb") as raw, h5py.File(raw) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a run file of distsp")
            if file.attrs["format_version"] > VERSION:
                raise InputError(f"{path} is from a later version of distsp; upgrade to read it")
            require_size(_unpacked_size(file), limit_of(path), str(path))
            _require_whole(file)
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a run file: {error}") from None


def _unpacked_size(file: Any) -> int:
    """distsp compresses nothing, but a tool such as h5repack may have."""
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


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
            yield RunFile(file)
            file["end_mark"] = END_MARK
        if raw.error:
            raise raw.error
