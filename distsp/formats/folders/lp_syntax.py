"""The words and sections of CPLEX's LP format, in the dialects of the programs that write it."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from distsp.errors import InputError

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
LETTER = r"[^\s+\-*^<>=:\[\]]"
NAME = rf"(?![\d.]){LETTER}++(?:\[[^\s\]]*\]{LETTER}*+)*+"  # Gurobi keeps an index's brackets
LIMIT = rf"[-+]?\s*(?:{NUMBER}|(?i:inf(?:inity)?))(?!{LETTER})"
RELATION = r"(?:<=|=<|>=|=>|==|[<>=])"

# The first that fits counts.
HEADINGS = {
    "unsupported": r"\w+ +multi-objectives|gen(?:eral)? +constraints|pwl(?:obj)?|scenario",
    "min": r"min(?:imi[zs]e|imum)?",
    "max": r"max(?:imi[zs]e|imum)?",
    "rows": r"subject +to|such +that|s\.t\.|st\.?|lazy +constraints(?: +-?\d(?= *$))?|user +cuts",
    "bounds": r"bounds?",
    "binaries": r"bin(?:ary|aries)?",
    "integers": r"gen(?:erals?)?|integers?",
    "semicontinuous": r"semi(?:-?continuous|s)?",
    "sos": r"sos",
    "end": r"end",
}
HEADING = re.compile(
    r"^( *)(?:" + "|".join(f"(?P<{k}>{it})" for k, it in HEADINGS.items()) + r")(?!\S| *:)",
    re.IGNORECASE | re.MULTILINE,
)
COMMENT, BLANK = re.compile(r"\\.*"), re.compile(r"[^\S\n ]")  # such as a no-break space
NEAR = 80  # letters that are looked at on either side of a word
BY_GUROBI = "\\ LP format - for model browsing"
PLAIN_WORD = re.compile(rf"{NAME}|{LIMIT}|{RELATION}|[-+*\[\]]|\^2|->|Semi-continuous|multi-.*|")


class Section(NamedTuple):
    kind: str
    start: int  # in the text, past the heading
    end: int


class LpText:
    """A file's text without comments, in which each name fits `NAME`."""

    def __init__(self, text: str, label: str) -> None:
        self.text, self._label = BLANK.sub(" ", COMMENT.sub("", text)), label
        self._originals: dict[str, str] = {}
        if BY_GUROBI in text[:1000]:
            self._replace_odd_names()

    def original(self, name: str) -> str:
        return self._originals.get(name, name)

    def error(self, at: int, problem: str) -> InputError:
        while self.text[at : at + 1].isspace():
            at += 1
        line = self.text.count("\n", 0, at) + 1
        return InputError(f"cannot read {self._label}, line {line}: {problem}")

    def sections(self) -> Iterator[Section]:
        headings = list(self._headings())
        kinds = [str(it.lastgroup) for it in headings]
        if "unsupported" in kinds:
            found = headings[kinds.index("unsupported")]
            raise self.error(found.start(), f"'{found['unsupported']}' is not supported")
        if kinds[:1] not in (["min"], ["max"]) or self.text[: headings[0].start()].strip():
            raise InputError(
                f"{self._label} is no LP file: it must begin with Minimize or Maximize"
            )
        if kinds[-1] != "end" or self.text[headings[-1].end() :].strip():
            raise InputError(f"{self._label} does not end with End; it may have been cut short")
        for k, (heading, following) in enumerate(pairwise(headings)):
            if k and kinds[k] in ("min", "max", "end"):
                raise self.error(heading.start(), f"did not expect '{heading[0].strip()}'")
            yield Section(kinds[k], heading.end(), following.start())

    def _headings(self) -> Iterator[re.Match[str]]:
        """A variable may be called `gen` or `bin`. Writers that indent keep their headings at the
        margin, and JuMP, which does not, gives its own a capital letter."""
        found = list(HEADING.finditer(self.text))
        variables = set(filter(self._is_variable, {it[0].strip() for it in found}))
        is_indented = "\n " in self.text
        for it in found:
            is_alone = self.text[it.end() : it.end() + NEAR].lstrip(" ")[:1] in "\n"
            is_outermost = it is found[0] or not self.text[it.end() : it.end() + NEAR].strip()
            is_at_margin = is_alone and is_indented and not it[1]
            if is_at_margin or is_outermost or it[0].strip() not in variables:
                yield it

    def _is_variable(self, word: str) -> bool:
        """Whether the word follows something on its line, or is compared with something."""
        literal = re.escape(word)
        for found in re.finditer(
            rf"{literal}(?<![A-Za-z_]{literal})(?!{LETTER}|\[| *:)", self.text
        ):
            before = self.text[max(found.start() - NEAR, 0) : found.start()].rpartition("\n")[2]
            after = self.text[found.end() : found.end() + NEAR]
            if re.search(rf"\S +$|[-+*<>=:]$|(?<!{LETTER}){NUMBER}$", before) or (
                not before.strip() and re.match(r" *(?:[<>=*^]|(?i:free)\b)", after)
            ):
                return True
        return False

    def _replace_odd_names(self) -> None:
        """Gurobi parts all words by blanks, and writes even names such as `a-b` and `1x`."""
        words = {word.partition(":")[0] for word in set(self.text.split())}
        odd = sorted(word for word in words if not PLAIN_WORD.fullmatch(word))
        plain = {name: f"\ue000{k}" for k, name in enumerate(odd)}  # a letter for private use
        self._originals = {it: name for name, it in plain.items()}
        if odd:
            self.text = re.sub(r"[^\s:]+", lambda it: plain.get(it[0], it[0]), self.text)
