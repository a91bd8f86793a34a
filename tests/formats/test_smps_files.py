"""Files as people have them, and files that are wrong."""

import bz2
import codecs
import gzip
import lzma
import re

import pytest

from distsp.errors import InputError, InputWarning
from distsp.formats.smps.locate import locate
from scaling_studies.instances import read_smps
from tests.support import newsvendor
from tests.support.newsvendor import CORE, DEMANDS, OPTIMUM, TIME, core_with
from tests.support.running import optimum

KEYWORDS = r"\b(NAME|ROWS|COLUMNS|RHS|ENDATA|TIME|PERIODS|STOCH|INDEP|DISCRETE|N|L)\b"
SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf16-unmarked": lambda text: text.encode("utf-16-le"),
    "latin1-comment": lambda text: ("* Løkketangen \x85 é\n" + text).encode("latin-1"),
    "lower-case": lambda text: re.sub(KEYWORDS, lambda word: word[0].lower(), text).encode(),
    "blank-lines": lambda text: text.replace("\n", "\n  \n\n").encode(),
    "fortran-numbers": lambda text: (
        text.replace("100.0", "1.0D+2").replace("30.0", ".3d2").encode()
    ),
    "unindented": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "no-last-newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-32")),
    "blanks-in-names": lambda text: (
        text.replace("DEMAND", "DE AND").replace("SELL", "S LL").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_problem(tmp_path, form):
    files = newsvendor.write(tmp_path)
    for path in files:
        path.write_bytes(SAVED_AS[form](path.read_text()))
    assert optimum(read_smps(files)) == OPTIMUM


@pytest.mark.parametrize(
    "endings", [("core", "time", "stoch"), ("MPS", "TIM", "STO"), ("cor.gz", "tim", "sto.gz")]
)
def test_files_are_found_from_any_way_of_naming_them(tmp_path, endings):
    written = zip(newsvendor.write(tmp_path), endings, strict=True)
    files = tuple(path.rename(tmp_path / f"news.{ending}") for path, ending in written)
    for given in ([tmp_path], [tmp_path / "news"], files[:1], files[2:], files, files[::-1]):
        assert locate(given) == files
    (tmp_path / "all.smps").write_text("\r\n".join(path.name for path in files))
    assert locate([tmp_path / "all.smps"]) == files


@pytest.mark.parametrize("name", ["a.cor", "a", "."])
def test_an_ambiguity_set_among_the_companions_is_refused(tmp_path, name):
    files = [it.rename(it.with_stem("a")) for it in newsvendor.write(tmp_path)]
    (tmp_path / "a.DRO").write_text("1.0\n2\n")
    with pytest.raises(InputError, match=r"a\.DRO makes the problem distributionally robust"):
        locate([tmp_path / name])
    assert optimum(read_smps(locate(files))) == OPTIMUM


def test_a_choice_of_stoch_files_is_left_to_the_user(tmp_path):
    core, time, stoch = newsvendor.write(tmp_path)
    for name in ("news-2.sto", "news-20.sto"):
        (tmp_path / name).write_text(stoch.read_text())
    stoch.unlink()
    with pytest.raises(InputError, match=r"several stoch files.*news-2\.sto, news-20\.sto"):
        locate([core])
    assert locate([tmp_path / "news-20.sto"]) == (core, time, tmp_path / "news-20.sto")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"core": CORE.replace("ENDATA\n", "")}, "cor, line 13: .*without ENDATA"),
        ({"core": CORE + "BOUNDS\n"}, "cor, line 15: .*after ENDATA"),
        ({"core": CORE.replace("-3.0", "-3,0")}, "cor, line 10: '-3,0' is not a number"),
        ({"core": CORE.replace("-3.0", "nan ")}, "cor, line 10: 'nan' is not a number"),
        ({"core": CORE.replace("-3.0", "1e99")}, "cor, line 10: '1e99' is infinite"),
        ({"core": CORE.replace("STOCK     -1", "STOK      -1")}, "line 9: .*did you mean 'STOCK'"),
        ({"core": CORE.replace("DEMAND    1.0", "STOCK     1.0")}, "line 11: .*two entries"),
        ({"core": CORE.replace(" L  STOCK", " X  STOCK")}, "line 5: unknown row type 'X'"),
        ({"core": CORE.replace("DEMAND    1.0", "BUDGET    1.0")}, "tim, line 3: .*later period"),
        ({"core": core_with("SOS")}, "line 14: the SOS section is not supported"),
        ({"core": core_with("BOUND")}, "line 14: unknown section 'BOUND'; did you mean 'BOUNDS'"),
        ({"core": core_with(" OTHER STOCK 1")}, "line 14: a second RHS set"),
        ({"core": core_with(" RHS DEMAND 21")}, "line 14: .*two different values"),
        ({"core": core_with("BOUNDS\n XX B BUY 1")}, "line 15: unknown bound type"),
        ({"core": core_with("QMATRIX\n BUY SELL 1")}, "line 15: QMATRIX must be symmetric"),
        ({"core": core_with("QUADOBJ\n BUY SELL 1\n SELL BUY 1")}, "line 16: .*given twice"),
        ({"time": TIME.replace("SELL", "SOLD")}, "tim, line 4: unknown column 'SOLD'"),
        ({"time": TIME.replace("SELL", "BUY ")}, "tim, line 4: .*must start after"),
        ({"sections": "CHANCE\n G C DEMAND .6"}, "sto, line 2: the CHANCE section"),
        ({"sections": "INDEP GAMMA"}, "sto, line 2: INDEP GAMMA is not supported"),
        ({"sections": DEMANDS.replace("0.5", "0.4")}, "line 3: .*sum to 0.8"),
        ({"sections": DEMANDS.replace("0.5", "-.5", 1)}, "line 3: the probability -.5"),
        ({"sections": DEMANDS.replace("LATER", "NEVER")}, "line 3: unknown period 'NEVER'"),
        ({"sections": DEMANDS.replace("RHS ", "SEL ")}, "line 3: .*did you mean 'SELL'"),
        ({"sections": DEMANDS.replace("DEMAND", "BUDGET")}, "line 3: .*known only in 'LATER'"),
        ({"sections": DEMANDS.replace("LATER", "NOW  ")}, "line 3: .*random in the first period"),
        ({"sections": DEMANDS * 2}, "line 6: .*already random"),
        ({"sections": "BLOCKS\n RHS DEMAND 1"}, "line 3: expected a BL line"),
        ({"sections": "SCENARIOS\n SC A B 1 LATER"}, "line 3: unknown parent scenario 'B'"),
        (
            {
                "sections": "SCENARIOS\n SC A ROOT .5 NOW\n BUY COST 2\n"
                " SC B A .5 LATER\n BUY COST 3"
            },
            "line 6: scenario 'B' changes BUY in COST .* before it branches",
        ),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        newsvendor.read(tmp_path, **changes)


def test_a_damaged_archive_is_an_input_error(tmp_path):
    files = newsvendor.write(tmp_path)
    files.core.write_bytes(gzip.compress(CORE.encode())[:-20])
    with pytest.raises(InputError, match=r"cannot read .*news\.cor"):
        read_smps(files)


@pytest.mark.parametrize(
    "sections",
    [
        DEMANDS,
        "SCENARIOS\n SC A ROOT .99 LATER\n RHS DEMAND 10\n SC B ROOT .01 LATER\n RHS DEMAND 30\n",
        "BLOCKS\n BL D LATER .5\n RHS DEMAND 10\n BL D LATER .5\n RHS DEMAND 30\n",
    ],
)
def test_a_stoch_file_needs_no_endata_if_nothing_else_is_missing(tmp_path, sections):
    files = newsvendor.write(tmp_path, sections)
    whole = files.stoch.read_text().removesuffix("ENDATA\n")
    files.stoch.write_text(whole)
    with pytest.warns(InputWarning, match="no ENDATA"):
        assert read_smps(files).tree.scenarios == 2
    for length in range(1, len(whole)):
        files.stoch.write_text(whole[:length])
        with pytest.raises(InputError):
            read_smps(files)
