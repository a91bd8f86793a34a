"""Runs of plain lines are read in bulk. That must change neither a problem nor an error."""

import warnings
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.errors import InputError
from distsp.formats.smps.lines import LineReader
from distsp.formats.smps.locate import SmpsFiles
from scaling_studies.instances import read_smps
from tests.support.examples import examples
from tests.support.modelled import extensive_form

N = range(20)
CORE = ["NAME p", "ROWS", " N cost", *(f" G r{i}" for i in N), "COLUMNS", " x cost 1"]
CORE += [f" x r{i} 1" for i in N] + [f" y{i} {row} {i + 1}" for i in N for row in ("cost", f"r{i}")]
CORE += ["RHS", *(f" RHS r{i} 1" for i in N), "ENDATA"]
TIME = ["TIME p", "PERIODS", " x cost now", " y0 r0 later", "ENDATA"]
OPENERS = {"BLOCKS": " BL b later 0.25", "SCENARIOS": " SC s{} ROOT 0.25 later"}
WORDS = [
    "1_0",
    "1D1",
    "nan",
    "1e30",
    "r3",
    "y3",
    "cost",
    "$a",
    "*",
    "N",
    "UP",
    "BL",
    "SC",
    "",
    "r3 2",
]


def stoch(section):
    lines = ["STOCH p", f"{section} DISCRETE"]
    for k in range(4):
        lines += [OPENERS[section].format(k), *(f" RHS r{i} {i * k}" for i in N)]
    return [*lines, "ENDATA"]


def outcome(folder, texts):
    files = SmpsFiles(*(folder / f"p.{ending}" for ending in ("cor", "tim", "sto")))
    for path, lines in zip(files, texts, strict=True):
        path.write_text("\n".join(lines) + "\n")
    try:
        with warnings.catch_warnings(action="ignore"):
            lp = extensive_form(read_smps(files))
    except InputError as error:
        return str(error)
    parts = lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper, *lp.matrix.entries
    return [np.ravel(part).tolist() for part in parts]


@examples(120)
@given(
    st.sampled_from(list(OPENERS)),
    st.sampled_from([0, 2]),
    st.integers(0, 10**4),
    st.sampled_from(WORDS),
)
def test_a_changed_field_has_the_same_effect(tmp_path_factory, section, file, place, word):
    texts, folder = [list(CORE), TIME, stoch(section)], tmp_path_factory.getbasetemp()
    fields = texts[file][line := place % len(texts[file])].split(" ")
    fields[-1 - place // len(texts[file]) % len(fields)] = word
    texts[file][line] = " ".join(fields)
    found = outcome(folder, texts)
    with patch("distsp.formats.smps.lines.SHORTEST_RUN", 10**9):
        assert found == outcome(folder, texts)


@pytest.mark.parametrize("section", OPENERS)
def test_most_lines_are_read_in_bulk(tmp_path, section):
    with patch.object(LineReader, "number", autospec=True, side_effect=LineReader.number) as one:
        assert isinstance(outcome(tmp_path, [CORE, TIME, stoch(section)]), list)
    assert one.call_count < 3 * len(N)
