"""From bytes to sections and fields: the one place that copes with how files were saved."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from distsp.errors import InputError, suggestion
from distsp.formats.text import read_text

INFINITY = 1e20  # bounds and right-hand sides from this size on are infinite

# Sections of MPS and SMPS dialects that are recognised in order to be refused by name.
UNSUPPORTED = frozenset(
    [
        "CHANCE",
        "ICC",
        "SIMPLE",
        "ROBUST",
        "PLINQUAD",
        "NODES",
        "DISTRIB",
        "SOS",
        "SETS",
        "QSECTION",
        "QCMATRIX",
        "CSECTION",
        "INDICATORS",
        "LAZYCONS",
        "USERCUTS",
        "GENCONS",
        "PWLOBJ",
    ]
)
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
FIXED_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
LONG_HEADERS = frozenset({"NAME", "TIME", "STOCH", "INDEP", "BLOCKS", "SCENARIOS"})
CUT_SHORT = "the file ends without ENDATA, so it may be cut short"
# Lines of a run that repays the search, that fills a few megabytes, and to wait after a short one.
SHORTEST_RUN, LONGEST_RUN, PAUSE = 8, 20_000, 32

Parsed = TypeVar("Parsed")


class FileError(InputError):
    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.line = line


class Line(NamedTuple):
    section: str
    is_header: bool
    fields: list[str]  # of a header, those after the section's name


class RunReader(NamedTuple):
    """A quick way to read lines of one width. `take` gets a list for each field. If anything in
    them is unusual it changes nothing and returns False, and the lines are read one by one."""

    width: int
    take: Callable[..., bool]
    stop: str = ""  # a run ends before a line with this word, which `take` would refuse


class LineReader:
    """One file, read line by line. Errors made here point at the line being read."""

    def __init__(self, path: Path, text: str, fixed_columns: bool) -> None:
        self.path, self.line_number = path, 0
        self._text, self._fixed_columns = text, fixed_columns
        self.lacks_end, self._stop_at = False, -1

    def error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(self.path, line or self.line_number, cause)

    def unknown(self, kind: str, name: str, known: Collection[str]) -> FileError:
        return self.error(f"unknown {kind} '{name}'{suggestion(name, known)}")

    def number(self, text: str, may_be_infinite: bool = False) -> float:
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(text.upper().replace("D", "E"))
            except ValueError:
                value = math.nan
        if -INFINITY < value < INFINITY and "_" not in text:
            return value
        if math.isnan(value) or "_" in text:
            raise self.error(f"'{text}' is not a number")
        if not may_be_infinite:
            raise self.error(f"'{text}' is infinite, where a finite number is needed")
        return math.copysign(math.inf, value)

    def pairs(self, fields: list[str], layout: str) -> Iterator[tuple[str, str]]:
        """The one or two (name, number) pairs that end a line."""
        if len(fields) not in (2, 4):
            raise self.error(f"expected {layout}, and optionally a second row and value")
        return zip(fields[::2], fields[1::2], strict=True)

    def lines(
        self,
        sections: Collection[str],
        may_lack_end: bool = False,
        tables: Mapping[str, RunReader] | None = None,
    ) -> Iterator[Line]:
        """A caller that can tell a whole file by other means may do without ENDATA. Runs of plain
        lines are offered to their section's table first."""
        section, start, number, next_offer = "", 0, 0, 0
        tables = {} if self._fixed_columns else tables or {}
        while start < len(self._text):
            self.line_number = number = number + 1
            if number >= next_offer and section in tables:
                length, count, is_taken = self._offer(tables[section], start)
                next_offer = number + count + (1 if count >= SHORTEST_RUN else PAUSE)
                if is_taken:
                    start, number = start + length, number + count - 1
                    self.line_number = number
                    continue
            end = self._text.find("\n", start) + 1 or len(self._text)
            text, start = self._text[start:end], end
            fields = text.split()
            if not fields or fields[0][0] == "*":
                continue
            if section == "ENDATA":
                raise self.error("there is more after ENDATA")
            indented = text[0].isspace()
            if (not indented or len(fields) == 1 or not section) and (
                header := self._header(fields, indented, sections, section)
            ):
                section = header
                if section != "ENDATA":
                    yield Line(section, True, fields[1:])
            elif not section:
                raise self.unknown("section", fields[0][:40], sections)
            else:
                yield Line(section, False, self._fixed(text) if self._fixed_columns else fields)
        self.lacks_end = section != "ENDATA"
        if self.lacks_end and not (may_lack_end and self._text.rstrip(" \t").endswith("\n")):
            raise self.error(CUT_SHORT)

    def _offer(self, table: RunReader, start: int) -> tuple[int, int, bool]:
        """The characters and the lines of the run that starts here, and whether it was taken."""
        text = self._text
        if table.stop and self._stop_at < start:  # found once, since the pattern is far slower
            self._stop_at = text.find(table.stop, start) % (len(text) + 1)
        found = _plain_run(table.width).match(
            text, start, self._stop_at if table.stop else len(text)
        )
        run = found[0] if found else ""
        words = run.split()
        columns = [words[k :: table.width] for k in range(table.width)]
        count = len(columns[0])
        return len(run), count, count >= SHORTEST_RUN and table.take(*columns)

    def _header(
        self, fields: list[str], indented: bool, sections: Collection[str], current: str
    ) -> str | None:
        """Free files may start data in the first column, so a header is also told by its words."""
        word = fields[0].upper()
        if word in sections or word == "ENDATA":
            is_repeat = word == current and len(fields) == 1 and indented
            return word if (len(fields) <= 2 or word in LONG_HEADERS) and not is_repeat else None
        if indented:
            return None
        if word in UNSUPPORTED:
            raise self.error(f"the {word} section is not supported")
        if len(fields) == 1 and current not in ("OBJSENSE", "OBJSENS", "OBJNAME", "PERIODS"):
            raise self.unknown("section", fields[0][:40], [*sections, "ENDATA"])
        return None

    def _fixed(self, text: str) -> list[str]:
        if text[61:].strip() or any(text[gap : gap + 1].strip() for gap in FIXED_GAPS):
            return text.split()
        return [field for start, end in FIXED_FIELDS if (field := text[start:end].strip())]


def parse_file(path: Path, parse: Callable[[LineReader], Parsed]) -> Parsed:
    """Read fields between blanks or else in fixed columns, where names may hold blanks."""
    text = read_text(path)
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    try:
        return parse(LineReader(path, text, fixed_columns=False))
    except FileError as free_error:
        try:
            return parse(LineReader(path, text, fixed_columns=True))
        except FileError as fixed_error:
            # The reading that got further is the one that the author meant.
            raise max(free_error, fixed_error, key=lambda error: error.line) from None


def unquoted(word: str) -> str:
    return word.strip("'\"").upper()


def plain_numbers(texts: list[str]) -> list[float] | None:
    """The numbers, if all are finite and written as Python reads them."""
    try:
        values = list(map(float, texts))
    except ValueError:
        return None
    return values if sum(map(abs, values)) < INFINITY and "_" not in "".join(texts) else None


@cache
def _plain_run(width: int) -> re.Pattern[str]:
    """Indented lines with that many fields, which open no comment, block or scenario."""
    line = r"[ \t]++(?![Bb][Ll]\s|[Ss][Cc]\s|\*)\S++" + r"[ \t]++\S++" * (width - 1)
    return re.compile(rf"(?:{line}[ \t]*+\n){{1,{LONGEST_RUN}}}+")
