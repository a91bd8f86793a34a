"""Reading a large, plain stoch file on all ranks, so that none parses or holds all its values."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.smps.core import Core
from distsp.formats.smps.entries import Entry, RandomEntries
from distsp.formats.smps.factors import Factor, rescaled
from distsp.formats.smps.lines import LineReader, unquoted
from distsp.formats.smps.periods import Periods, find_period
from distsp.formats.smps.pieces import Heads, Key, Piece, cut_into_pieces, read_piece
from distsp.formats.smps.scenarios import CORE, Paths, ScenarioTree
from distsp.formats.smps.stoch import Stoch
from distsp.parallel.communicator import Communicator
from distsp.parallel.tables import Table
from distsp.parallel.tree_share import owned_nodes
from distsp.parallel.unions import ordered_union
from distsp.problem.names import Names
from distsp.tolerances import PROBABILITY_SLACK

LARGE_FILE = 2**18  # bytes
MOST_GENERATIONS = 64  # of parents through which a value is inherited; each may cost a message


class Reference(NamedTuple):
    """What a stoch file's names refer to. Only the first rank has it."""

    path: Path
    core: Core
    periods: Periods


class Outline(NamedTuple):
    """All of the file but its values."""

    entries: list[Entry]
    key_of: Ints  # for each entry, the place of the key that sets it
    stages: int
    block: Factor | None = None
    paths: Paths | None = None
    names: Names | None = None


def read_spread(reference: Reference | None, comm: Communicator) -> Stoch | None:
    """Read a file in shares, or give None unless it is large and plain. Collective."""
    if not comm.any(reference and _size(reference.path) >= LARGE_FILE):
        return None
    deadline = comm.timers.deadline
    data = comm.deal(cut_into_pieces(reference.path, comm.size, deadline) if reference else ())
    with comm.within_time():
        piece = read_piece(data, comm.is_first, comm.rank == comm.size - 1)
    del data
    if comm.any(not piece) or not piece:
        return None
    keys, heads, outline = ordered_union(comm, piece.keys), comm.collect(piece.heads), None
    with comm.within_time(), suppress(InputError):
        if reference:
            outline = _outline(reference, piece._replace(heads=Heads.joined(heads), keys=keys))
    if not (outline := comm.broadcast(outline)):
        return None
    numbers = {key: number for number, key in enumerate(keys)}
    given = np.full((len(piece.values), len(keys)), np.nan)
    given[:, [numbers[key] for key in piece.keys]] = piece.values
    given = given[:, outline.key_of]
    del piece
    factors: list[list[Factor]] = [[] for _ in range(outline.stages)]
    if block := outline.block:
        block.values = _outcomes(outline, given, comm)
        factors[block.stage or 0].append(block)
        return Stoch(outline.entries, factors, None)
    scenarios = _scenarios(outline, given, comm)
    return Stoch(outline.entries, factors, scenarios) if scenarios else None


def _size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _outline(reference: Reference, whole: Piece) -> Outline | None:
    (path, core, periods), heads = reference, whole.heads
    source, stages = LineReader(path, "", fixed_columns=False), len(periods.names)
    code = b"SC" if whole.section == "SCENARIOS" else b"BL"
    chances, is_column = heads.probabilities, {"SC", "BL"} & set(map(str.upper, core.columns))
    is_plain = (heads.codes == code) & (chances >= 0) & (chances <= 1 + PROBABILITY_SLACK)
    if is_column or stages < 2 or not (whole.keys and is_plain.all()):
        return None
    entries, key_of = _entries(RandomEntries(core, periods, source), whole.keys)
    if len(key_of) != len(entries):
        return None
    outline = Outline(entries, key_of, stages)
    (words, word_of) = np.unique(heads.periods, return_inverse=True)
    named = [find_period(word.decode(), periods.names, source) if word else -1 for word in words]
    if code == b"BL":
        earliest = min(entry.stage for entry in entries)
        stage, label = earliest if named[0] < 0 else named[0], f"block {heads.names[0].decode()}"
        if len(words) > 1 or (heads.names != heads.names[0]).any() or not 0 < stage <= earliest:
            return None
        block = Factor(label, whole.first_line, stage, "REPLACE", entries=list(range(len(entries))))
        block.probabilities = rescaled(chances.tolist(), label, block.line, source)
        return outline._replace(block=block)
    if (parents := _parents(heads)) is None or (min(named) < 0 and stages != 2):
        return None
    chances = np.array(rescaled(chances.tolist(), "the scenarios", whole.first_line, source))
    paths = Paths.of(parents, np.array(named)[word_of], chances, stages)
    return outline._replace(paths=paths, names=Names(heads.names[paths.creators[-1] - 1]))


def _entries(entries: RandomEntries, keys: list[Key]) -> tuple[list[Entry], Ints]:
    """The lists differ in length if two keys name one entry, or a key is of no known form."""
    key_of = []
    for place, key in enumerate(keys):
        found, rest = entries.split([*key, "0"])
        if len(rest) > 1:
            return entries.all, np.zeros(0, np.int64)
        key_of += [place] * len(found)
    return entries.all, np.array(key_of)


def _parents(heads: Heads) -> Ints | None:
    """Each scenario's parent as a path, if all names are distinct and declared before their use."""
    order = np.argsort(heads.names)
    names = heads.names[order]
    at = np.searchsorted(names, heads.parents).clip(None, len(names) - 1)
    is_known = names[at] == heads.parents
    others = {unquoted(word.decode()) for word in np.unique(heads.parents[~is_known])}
    parents = np.where(is_known, order[at] + 1, CORE)
    is_plain = others <= {"ROOT"} and (parents <= np.arange(len(names))).all()
    return parents if is_plain and (names[1:] != names[:-1]).all() else None


def _outcomes(outline: Outline, given: Floats, comm: Communicator) -> Table:
    """An outcome takes what it omits from the first, and that from the core."""
    first = comm.broadcast(
        given[:1], int(comm.reduce(comm.rank if len(given) else comm.size, "min"))
    )
    first = np.where(np.isnan(first), [entry.core_value for entry in outline.entries], first)
    return comm.table(np.where(np.isnan(given), first, given))


def _first_mentions(given: Floats, paths: Ints, comm: Communicator) -> Floats:
    numbers = np.where(np.isnan(given), np.inf, paths[:, None])
    is_first = numbers == comm.reduce(numbers.min(axis=0, initial=np.inf), "min")
    return comm.reduce(np.where(is_first, given, 0.0).sum(axis=0))


def _scenarios(outline: Outline, given: Floats, comm: Communicator) -> ScenarioTree | None:
    """None if values are inherited from too far, or one is changed in a period that is shared."""
    paths, by_path, tables, is_plain = outline.paths, comm.table(given), list[Table](), True
    assert paths and outline.names
    stage_of = np.array([entry.stage for entry in outline.entries])
    core_values = np.array([entry.core_value for entry in outline.entries])
    used = [np.flatnonzero(stage_of == t) for t in range(outline.stages)]
    own = 1 + comm.preceding(len(given)) + np.arange(len(given))
    core_values[used[0]] = _first_mentions(given[:, used[0]], own, comm)  # which set the root's
    for t, entries in enumerate(used):
        nodes = owned_nodes(paths.tree, t, comm.share_of(paths.tree.scenarios))
        values, sources = np.full((len(nodes), len(entries)), np.nan), paths.creators[t][nodes]
        rows, creators = np.arange(len(nodes)), paths.creators_by_path(t)
        for _ in range(MOST_GENERATIONS if len(entries) else 0):
            is_open = np.isnan(values[rows]).any(axis=1) & (sources != CORE)
            if not len(rows := rows[is_open]):
                break
            sources, known = sources[is_open], values[rows]
            values[rows] = np.where(np.isnan(known), by_path[sources - 1][:, entries], known)
            sources = creators[paths.parents[sources]]
        else:
            is_plain &= not len(entries)
        tables.append(comm.table(np.where(np.isnan(values), core_values[entries], values)))
        is_shared = creators[own] != own
        repeated = given[np.ix_(is_shared, entries)]
        is_given = ~np.isnan(repeated)
        if is_given.any():
            node_of = np.zeros(len(creators), np.int64)
            node_of[paths.creators[t]] = np.arange(paths.tree.counts[t])
            is_same = tables[t][node_of[creators[own[is_shared]]]] == repeated
            is_plain &= bool(is_same[is_given].all())
    comm.release_table(by_path)
    if comm.any(not is_plain):
        for table in tables:
            comm.release_table(table)
        return None
    return ScenarioTree(paths.tree, outline.names, used, tables)
