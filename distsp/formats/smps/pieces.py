"""A large stoch file, cut into a piece for each rank, and the reading of one piece.

Only the plainest files are taken: one section of scenarios or of a block's outcomes, with nothing
amiss. For any other, these functions give None, and the reader that can name a fault takes over.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distsp import interrupts
from distsp.arrays import Floats, Ints
from distsp.errors import InputError, OutOfTime
from distsp.formats.smps.lines import plain_numbers
from distsp.formats.text import MOST_RATIO, plain_text, reading_bytes, unpacking

BLOCK_BYTES = 2**16
BATCH_HEADS = 2**12  # until they are in arrays, a head and its values take a kilobyte of objects
LONGEST_NAME = 64  # characters; an array of names is as wide as its longest
OPENER = r"\n[ \t]+(?:SC|BL)[ \t]"
OPENERS, OPENING_BYTES = re.compile(OPENER, re.I), re.compile(OPENER.encode(), re.I)
SKIPPED = r"(?:[ \t]*(?:\*.*)?\n)*+"  # blank lines and comments
HEADERS = re.compile(
    rf"{SKIPPED}(?:(?:STOCH|NAME)(?:[ \t].*)?\n{SKIPPED})?(SCENARIOS|BLOCKS)"
    rf"(?:[ \t]+DISCRETE)?(?:[ \t]+REPLACE)?[ \t]*\n{SKIPPED}",
    re.I,
)
END = re.compile(rf"\nENDATA[ \t]*(?:\n{SKIPPED}|\Z)\Z", re.I)
TRIPLES = re.compile(r"(?:\n[ \t]++[^\s*]\S*+[ \t]++\S++[ \t]++\S++[ \t]*+)*+")

Key = tuple[str, ...]  # the names that stand before a value


class Heads(NamedTuple):
    """The SC or BL lines. A block's lines name no parent. Text is in UTF-8."""

    codes: Any
    names: Any
    parents: Any
    periods: Any  # empty where a line leaves it out
    probabilities: Floats

    @classmethod
    def joined(cls, parts: Iterable["Heads"]) -> "Heads":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Piece(NamedTuple):
    heads: Heads
    keys: list[Key]  # as they first appear
    values: Floats  # heads × keys; NaN where none is given
    section: str = ""  # the first piece alone has this, and the line of the first head
    first_line: int = 0


def cut_into_pieces(path: Path, count: int, deadline: float) -> Iterator[bytes | None]:
    """The file's text in about equal pieces. Each but the first starts at the end of the line
    before a head. One piece is held at a time."""
    done, size = 0, path.stat().st_size
    try:
        with reading_bytes(str(path)), unpacking(path) as (stream, raw):
            data = bytearray()
            for done in range(count):
                is_last = done == count - 1
                while is_last or not data or raw.tell() * count < (done + 1) * size:
                    if interrupts.is_time_up(deadline):
                        raise OutOfTime
                    if not (block := stream.read(BLOCK_BYTES)):
                        break
                    if stream.tell() > MOST_RATIO * raw.tell():
                        raise InputError("the other reader must measure it first")
                    data += block
                cut = len(data) if is_last else _last_head(data)
                piece, data = bytes(data[:cut]), data[cut:]
                yield piece
    except InputError:
        yield from [None] * (count - done)


def read_piece(data: bytes | None, is_first: bool, is_last: bool) -> Piece | None:
    text = plain_text(data.rstrip(b"\r")) if data is not None else "\0"
    ending = END.search(text, max(len(text) - BLOCK_BYTES, 0)) if is_last else None
    if "\0" in text or (is_last and not ending):
        return None
    starts = [found.start() for found in OPENERS.finditer(text)]
    starts.append(ending.start() if ending else len(text))
    headers = HEADERS.fullmatch(text[: starts[0]] + "\n") if is_first else None
    if not (headers if is_first else starts[0] == 0) or not (piece := _blocks(text, starts)):
        return None
    if headers:
        return piece._replace(section=headers[1].upper(), first_line=headers[0].count("\n") + 1)
    return piece


def _last_head(data: bytearray) -> int:
    """The last header of a piece. The search is from the end, since the first rank makes one for
    every piece."""
    reach = BLOCK_BYTES
    while True:
        found = [it.start() for it in OPENING_BYTES.finditer(data, max(len(data) - reach, 0))]
        if found or reach >= len(data):
            return found[-1] if found else 0
        reach *= 4


def _blocks(text: str, starts: list[int]) -> Piece | None:
    numbers, batches = dict[Key, int](), list[Piece]()
    for first in range(0, max(len(starts) - 1, 1), BATCH_HEADS):
        if not (batch := _batch(text, starts[first : first + BATCH_HEADS + 1], numbers)):
            return None
        batches.append(batch)
    table = np.full((len(starts) - 1, len(numbers)), np.nan)
    for k, batch in enumerate(batches):
        table[k * BATCH_HEADS : (k + 1) * BATCH_HEADS, : len(batch.keys)] = batch.values
    return Piece(Heads.joined(batch.heads for batch in batches), list(numbers), table)


def _batch(text: str, starts: list[int], numbers: dict[Key, int]) -> Piece | None:
    """Its keys include those of earlier batches, and new ones are added to `numbers`."""
    heads, rows = list[list[str]](), list[tuple[Ints, Floats]]()
    named: tuple[list[str], list[str]] = [], []
    places = np.zeros(0, np.int64)
    for start, end in pairwise(starts):
        middle = text.find("\n", start + 1, end) % (end + 1)
        heads.append(text[start:middle].split())
        if TRIPLES.fullmatch(text, middle, end):
            words = text[middle:end].split()
            keys, texts = None, words[2::3]
            if (words[::3], words[1::3]) != named:  # most scenarios name the same entries
                named = words[::3], words[1::3]
                keys = list[Key](zip(*named, strict=True))
        elif lines := _mixed_lines(text[middle:end]):
            (keys, texts), named = lines, ([""], [])
        else:
            return None
        if keys is not None:
            places = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        if (values := plain_numbers(texts)) is None or (keys and len(set(keys)) < len(keys)):
            return None
        rows.append((places, np.array(values)))
    table = np.full((len(rows), len(numbers)), np.nan)
    for row, (places, given) in zip(table, rows, strict=True):
        row[places] = given
    return Piece(found, list(numbers), table) if (found := _heads(heads)) else None


def _mixed_lines(text: str) -> tuple[list[Key], list[str]] | None:
    """Lines with comments among them, with two values, or with a bound's three names."""
    keys, texts = list[Key](), list[str]()
    for line in text.split("\n"):
        if not (fields := line.split()) or fields[0][0] == "*":
            continue
        if not (line[0].isspace() and 3 <= len(fields) <= 5):
            return None
        for own in (fields[:3], [fields[0], *fields[3:]]) if len(fields) == 5 else (fields,):
            keys.append(tuple(own[:-1]))
            texts.append(own[-1])
    return keys, texts


def _heads(lines: list[list[str]]) -> Heads | None:
    rows, chances = [], []
    for code, name, *rest in (line + [""] * (2 - len(line)) for line in lines):
        is_scenario = code.upper() == "SC"
        if len(rest) - is_scenario not in (1, 2):
            return None
        parent, chance, period = (
            (rest[0], rest[1], rest[2:]) if is_scenario else ("", rest[-1], rest[:-1])
        )
        rows.append((code.upper(), name, parent, "".join(period)))
        chances.append(chance)
    is_long = any(len(word) > LONGEST_NAME for row in rows for word in row)
    if is_long or (probabilities := plain_numbers(chances)) is None:
        return None
    columns = (np.array([row[k].encode() for row in rows], "S") for k in range(4))
    return Heads._make([*columns, np.array(probabilities)])
