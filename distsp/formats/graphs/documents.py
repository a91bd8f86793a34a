"""JSON documents, plain, compressed or in a zip archive, within limits of size and nesting."""

import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from distsp.errors import InputError
from distsp.formats.text import (
    BLOCK_BYTES,
    UNREADABLE,
    decompressing,
    plain_text,
    require_limited,
    require_size,
)

MOST_DEPTH = 100
KINDS = {
    dict: "an object",
    list: "a list",
    str: "a text",
    bool: "true or false",
    int: "a whole number",
}

Kind = TypeVar("Kind")


def read_document(path: Path) -> Any:
    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with path.open("rb") as file:
            yield decompressing(file)

    return _parsed(opened, str(path))


def read_members(path: Path, endings: tuple[str, ...]) -> list[Any]:
    """The archive's one document with each ending. The copies that macOS adds do not count."""
    with _unreadable(str(path)), zipfile.ZipFile(path) as archive:
        members = [it for it in archive.infolist() if not Path(it.filename).name.startswith("._")]
        chosen = []
        for ending in endings:
            named = [it for it in members if it.filename.lower().endswith(ending)]
            if len(named) != 1:
                raise InputError(f"{path} must hold one file NAME{ending}, and holds {len(named)}")
            chosen += named
            require_size(named[0].file_size, f"{named[0].filename} in {path}")
        return [_parsed(partial(archive.open, it), f"{it.filename} in {path}") for it in chosen]


def entry(owner: Any, key: str, kind: type[Kind], where: str, default: Kind | None = None) -> Kind:
    """An object's entry, which must be of this kind."""
    if not isinstance(owner, dict):
        raise InputError(f"{where} must be an object")
    if (value := owner.get(key, default)) is None:
        raise InputError(f"{where} lacks '{key}'")
    if kind is float:
        return number(value, f"'{key}' of {where}")  # type: ignore[return-value]
    value = int(value) if kind is int and isinstance(value, float) and value.is_integer() else value
    if type(value) is not kind:
        raise InputError(f"'{key}' of {where} must be {KINDS[kind]}")
    return value


def number(value: Any, where: str) -> float:
    if type(value) not in (int, float) or not -1e300 < value < 1e300:
        raise InputError(f"{where} must be a finite number, not {str(value)[:40]!r}")
    return float(value)


def _parsed(opened: Callable[[], AbstractContextManager[IO[bytes]]], label: str) -> Any:
    with _unreadable(label):
        with opened() as file:
            require_limited(file, label)
        with opened() as file:
            text = plain_text(file.read())
    if _depth(text) > MOST_DEPTH:
        raise InputError(f"{label} is nested more than {MOST_DEPTH} deep, which is the limit")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{label} is not valid JSON: {error}") from None


def _depth(text: str) -> int:
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, bytes(set(range(256)) - set(b'"[]{}'))), np.uint8)
    depth, deepest, quotes = 0, 0, 0
    for part in np.array_split(marks, 1 + len(marks) // BLOCK_BYTES) if len(marks) else ():
        seen = quotes + np.cumsum(part == ord('"'))
        steps = np.isin(part, list(b"[{")).astype(np.int8) - np.isin(part, list(b"]}"))
        depths = depth + np.cumsum(steps * (seen % 2 == 0))
        depth, deepest, quotes = depths[-1], max(deepest, int(depths.max())), seen[-1]
        if deepest > MOST_DEPTH:
            break
    return deepest


@contextmanager
def _unreadable(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*UNREADABLE, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"cannot read {label}: {getattr(error, 'strerror', None) or error}"
        ) from None
