"""One scenario's MPS or LP file, as a flat model."""

import re
from pathlib import Path

import numpy as np

from distsp.errors import InputError
from distsp.formats.models.flat import Entries, FlatModel
from distsp.formats.models.ordered_sets import with_semicontinuous
from distsp.formats.smps.core import OBJECTIVE, positions_of, read_core
from distsp.formats.smps.templates import row_limits
from distsp.formats.text import read_text

INTEGER_KINDS, SEMI_KINDS = ("kInteger", "kSemiInteger"), ("kSemiContinuous", "kSemiInteger")
COMMENT, BLANK = re.compile(r"\\.*"), re.compile(r"[^\S\n ]")  # such as a no-break space
FIRST_WORD = re.compile(r"\s*(min|max)", re.IGNORECASE)
LAST_WORD = re.compile(r"^\s*end\s*\Z", re.IGNORECASE | re.MULTILINE)


def read_mps(path: Path) -> FlatModel:
    core = read_core(path)
    columns, rows = range(len(core.columns)), range(len(core.rows))
    (i, j), values = positions_of(core.matrix).T, np.array(list(core.matrix.values()))
    (first, second), is_cost = positions_of(core.hessian).T, i == OBJECTIVE
    products = np.array(list(core.hessian.values())) / (1 + (first == second))
    limits = (
        np.array([given.get(k, default) for k in rows])
        for given, default in ((core.rhs, 0.0), (core.ranges, np.nan))
    )
    model = FlatModel(
        list(core.columns),
        list(core.rows),
        np.bincount(j[is_cost], values[is_cost], len(columns)).astype(float),
        np.array([core.lower.get(k, 0.0) for k in columns]),
        np.array([core.upper.get(k, np.inf) for k in columns]),
        np.isin(columns, list(core.integer)).astype(float),
        *row_limits(np.array(core.row_types, "U1"), *limits),
        matrix=Entries(i[~is_cost], j[~is_cost], values[~is_cost]),
        products=Entries.of(first, second, products),
        constant=-core.rhs.get(OBJECTIVE, 0.0),
        maximize=core.maximize,
    )
    return with_semicontinuous(model, sorted(core.semicontinuous))


def read_lp(path: Path) -> FlatModel:
    from distsp.solvers.lp_format import parsed

    text = BLANK.sub(" ", COMMENT.sub("", read_text(path)))
    # HiGHS takes any other text as an empty model, and half a file as a whole one.
    if not FIRST_WORD.match(text):
        raise InputError(f"{path} is no LP file: it must begin with Minimize or Maximize")
    if not LAST_WORD.search(text.rstrip()[-100:]):
        raise InputError(f"{path} does not end with End; it may have been cut short")
    try:
        found = parsed(text)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    lp, hessian = found.lp_, found.hessian_
    kinds = [kind.name for kind in lp.integrality_] or [""] * lp.num_col_
    i, j, values = _entries(hessian.start_, hessian.index_, hessian.value_)
    is_full = hessian.format_.name == "kSquare"
    if len(set(names := list(lp.row_names_))) < lp.num_row_:
        raise InputError(f"{path} has two constraints of one name")
    vectors = lp.col_cost_, lp.col_lower_, lp.col_upper_, np.isin(kinds, INTEGER_KINDS)
    cost, lower, upper, is_integer = (np.array(it, float) for it in vectors)
    model = FlatModel(
        list(lp.col_names_),
        names,
        cost,
        lower,
        upper,
        is_integer,
        np.array(lp.row_lower_, float),
        np.array(lp.row_upper_, float),
        _entries(lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_),
        Entries(i, j, values / (1 + (is_full | (i == j)))),
        lp.offset_,
        lp.sense_.name == "kMaximize",
    )
    return with_semicontinuous(model, np.flatnonzero(np.isin(kinds, SEMI_KINDS)).tolist())


def _entries(starts: list[int], rows: list[int], values: list[float]) -> Entries:
    counts = np.diff(starts).astype(np.int64)
    return Entries.of(rows, np.repeat(np.arange(len(counts)), counts), values)
