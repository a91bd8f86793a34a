"""Reading text files however they were saved, and writing files whole or not at all."""

import bz2
import codecs
import gzip
import lzma
import zlib
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from distsp.errors import InputError

COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
MOST_BYTES, BLOCK_BYTES = 2**30, 2**22  # the former of a JSON document or one scenario, unpacked
UNREADABLE = OSError, EOFError, ValueError, zlib.error, lzma.LZMAError
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {_reason(error)}") from None


def read_text(path: Path) -> str:
    """The file's text, decompressed and decoded, with every line ending in a plain newline."""
    try:
        data = read_bytes(path)
        for magic, module in COMPRESSIONS.items():
            if data.startswith(magic):
                data = module.decompress(data)
        text = plain_text(data)
    except UNREADABLE as error:
        raise InputError(f"cannot read {path}: {_reason(error)}") from None
    if "\0" in text:
        raise InputError(f"cannot read {path}: it is not a text file")
    return text


def decompressing(file: BufferedReader) -> IO[bytes]:
    start = file.peek(max(map(len, COMPRESSIONS)))
    modules = [module for magic, module in COMPRESSIONS.items() if start.startswith(magic)]
    return modules[0].open(file) if modules else file


def require_size(size: int, label: str) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{label} unpacks to more than {MOST_BYTES:,} bytes, which is the limit")


def require_limited(file: IO[bytes], label: str) -> None:
    """Read a file only to measure it, which takes no memory."""
    for blocks, _ in enumerate(iter(lambda: file.read(BLOCK_BYTES), b"")):
        require_size(blocks * BLOCK_BYTES + 1, label)


def plain_text(data: bytes) -> str:
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 without a mark: the first character is ASCII
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Line by line, so that a Latin-1 comment does not garble UTF-8 names elsewhere.
        return "".join(_decode_line(line) for line in data.splitlines(keepends=True))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
