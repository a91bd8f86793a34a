"""Writing a file whole or not at all, and never over one that was not given up for it."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from distsp.console import tell_warning
from distsp.errors import InputError

Stamp = tuple[int, int]


class Output:
    """A file to write, perhaps again and again. If another process has meanwhile put its own file
    under the name, that one stays, and `path` moves on to a free name beside it."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        self.path, self._overwrite = path, overwrite
        self._spare_names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
        self._own: Stamp | None = None  # of the file that this one may replace
        self._is_named = True

    @classmethod
    def checked(cls, path: Path, overwrite: bool, other_flag: str = "") -> "Output":
        """Fail now, rather than after the work that the file is meant to keep."""
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass {other_flag}--overwrite")
        with writing(path):
            (draft := _draft_of(path)).touch()
            draft.unlink()
        return cls(path, overwrite)

    @classmethod
    def numbered(cls, pattern: str) -> "Output":
        """The first free name that a number in the pattern gives."""
        names = (Path(pattern.format(number)) for number in count(1))
        output = cls(next(names))
        output._spare_names, output._is_named = names, False
        return output

    def take_over(self) -> None:
        """Carry on the file that is there, and remove the drafts that a killed writer left."""
        self._own = _stamp_at(self.path)
        if self._own or self._overwrite:
            for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.part"):
                with suppress(OSError):
                    draft.unlink()

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """A draft to write, which takes the file's place only once it is complete."""
        asked, draft = self.path, _draft_of(self.path)
        try:
            with writing(asked):
                yield draft
                with draft.open("rb") as written:
                    os.fsync(written.fileno())
                while not self._has_placed(draft):
                    self.path, self._own = next(self._spare_names), None
        finally:
            draft.unlink(missing_ok=True)
        if self._is_named and self.path != asked:
            tell_warning(f"another process has written {asked}, so this one writes {self.path}")

    def _has_placed(self, draft: Path) -> bool:
        if self._overwrite:
            draft.replace(self.path)
            return True
        # Not every cluster's file system has locks, but all create a file for one process only.
        guard = _draft_of(self.path, "guard")
        try:
            guard.touch(exist_ok=False)
        except FileExistsError:
            return False
        try:
            if _stamp_at(self.path) not in (None, self._own):
                return False
            draft.replace(self.path)
            self._own = _stamp_at(self.path)
            return True
        finally:
            guard.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """The system's errors become those that a user is told."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def stamp_of(status: os.stat_result) -> Stamp:
    """A stamp that tells one version of a file from another, on any host."""
    return status.st_size, status.st_mtime_ns


def _stamp_at(path: Path) -> Stamp | None:
    return stamp_of(path.stat()) if path.exists() else None


def _draft_of(path: Path, mark: str = "") -> Path:
    """Processes on two hosts can have the same id, so the name is random."""
    return path.with_name(f".{path.name}.{mark or uuid.uuid4().hex[:12]}.part")
