"""Reading text files however they were saved, within a limit on what they unpack to."""

import codecs
import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from xopen import xopen

from distsp.errors import InputError

# A file may unpack to the larger of these: bytes, and a multiple of its own size.
MOST_BYTES, MOST_RATIO = 2**30, 200
BLOCK_BYTES = 2**26  # of a file that is held before it is known to be within its limit
LATIN_1 = "distsp-latin-1"  # how to read the bytes that are not UTF-8


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(LATIN_1, _as_latin_1)


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The file's text, decompressed and decoded, with every line ending in a plain newline."""
    with reading_bytes(str(path)), unpacking(path) as (stream, _):
        data = limited_bytes(stream, most_bytes or limit_of(path), str(path))
    if "\0" in (text := plain_text(data)):
        raise InputError(f"cannot read {path}: it is not a text file")
    return text


@contextmanager
def unpacking(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """The file's contents, and the file itself. xopen is not told its name, which may mislead."""
    with (
        path.open("rb") as named,
        os.fdopen(named.fileno(), "rb", closefd=False) as file,
        xopen(file, "rb", threads=0) as stream,
    ):
        yield stream, file


def limit_of(path: Path) -> int:
    return max(MOST_BYTES, MOST_RATIO * path.stat().st_size)


def require_size(size: int, most: int, label: str) -> None:
    if size > most:
        raise InputError(f"{label} unpacks to more than {most:,} bytes, which is its limit")


def limited_bytes(stream: BinaryIO, most: int, label: str) -> bytes:
    """A long stream is measured first, which takes no memory."""
    require_size(size := len(data := stream.read(BLOCK_BYTES)), most, label)
    if size < BLOCK_BYTES:
        return data
    while data := stream.read(BLOCK_BYTES):
        require_size(size := size + len(data), most, label)
    stream.seek(0)
    return stream.read()


def plain_text(data: bytes) -> str:
    # Detectors that go by statistics take some valid UTF-8 for Latin-1. This one reads the marks.
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), LATIN_1).read()
    return text.rstrip("\x1a")  # DOS's end of a file


@contextmanager
def reading_bytes(label: str) -> Iterator[None]:
    """Each decompressor has exceptions of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {label}: {reason}") from None
