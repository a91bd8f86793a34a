"""When a run takes up the compiled simplex method.

Loading it takes about half a second, which a short run never wins back. So a run goes on with HiGHS
until that has cost about as much, by a count and not by the clock, which keeps runs repeatable.
"""

import numpy as np

from distsp.parallel.communicator import Communicator
from distsp.parallel.compiling import is_loaded
from distsp.problem.programs import Programs
from distsp.solvers.interface import SolverSettings

KERNEL = "distsp.solvers.simplex.dense"  # which imports both kernels
# In entries of a matrix, each of which costs HiGHS about 0.2 µs in a warm solve.
CALL_ENTRIES, LOADING_ENTRIES = 1500, 3_000_000
ENTRIES_A_RUN = 1000  # a cold solve costs a warm one for every so many entries of its LP
BUNCHED = 20  # LPs to a run, from which bunching is as quick as the kernel
SMALL_LP = 500  # entries. So small an LP may well be bunched.
# A tableau's cell costs a pivot this many times less than an entry costs a sparse one, until the
# tableau leaves the cache. A small LP does not repay setting it up.
SPARSITY, MOST_CELLS, DENSE_ENTRIES = 8, 2**20, 3000
SEARCH_KERNEL = "distsp.solvers.simplex.search"
# In MILPs of the smallest kind, each of which costs HiGHS a few milliseconds. One of that many
# columns is still such, and that many pivots take as long again.
LOADING_MILPS, SMALL_MILP, PIVOTS_A_MILP = 150, 130, 60
SEARCH_CELLS = 2**16  # of a tableau. Larger MILPs need the cuts of a library.


def note_milp_of_library(programs: Programs, settings: SolverSettings, pivots: int) -> None:
    if _is_searchable(programs, settings):
        settings.timers.counts["library_milps"] += 1 + pivots // PIVOTS_A_MILP


def note_runs_of_highs(programs: Programs, settings: SolverSettings, runs: int) -> None:
    if settings.alike and BUNCHED * runs > programs.count:
        settings.timers.counts["highs_entries"] += runs * (CALL_ENTRIES + len(programs.matrix.rows))


def expect(lps: int, entries: int, settings: SolverSettings) -> None:
    """A method is about to solve that many LPs of this size, again and again. If that is sure to
    repay the loading, all ranks load now and side by side."""
    work = lps * (CALL_ENTRIES + entries) * (1 + entries / ENTRIES_A_RUN)
    if entries > SMALL_LP and 2 * work > LOADING_ENTRIES:  # in the first two sweeps
        _load(settings)


def load_together(settings: SolverSettings, comm: Communicator) -> None:
    """Once it is due on any rank, all load it, or each would keep the others waiting in turn."""
    if comm.any(settings.timers.counts["highs_entries"] >= LOADING_ENTRIES):
        _load(settings)


def adopt_at_once(settings: SolverSettings) -> None:
    """For a method that has loaded Numba for a kernel of its own, and so paid most of the cost."""
    _load(settings)
    settings.timers.counts["library_milps"] += LOADING_MILPS


def _load(settings: SolverSettings) -> None:
    if settings.leaves_lps_open and settings.is_compiled:
        settings.timers.counts["highs_entries"] = LOADING_ENTRIES
        is_loaded(KERNEL)


def is_dense(programs: Programs) -> bool:
    """Whether a lone LP is quicker on a full tableau than with sparse factors."""
    rows = int((np.isfinite(programs.row_lower[0]) | np.isfinite(programs.row_upper[0])).sum())
    entries, cells = len(programs.matrix.rows), rows * programs.columns
    return (
        programs.count == 1
        and entries > DENSE_ENTRIES
        and cells < min(SPARSITY * entries, MOST_CELLS)
    )


def expect_milps(milps: int, columns: int, settings: SolverSettings) -> None:
    """A method is about to solve that many MILPs on this rank."""
    if milps * max(columns / SMALL_MILP, 1) ** 2 >= LOADING_MILPS:
        settings.timers.counts["library_milps"] += LOADING_MILPS


def is_searched(programs: Programs, settings: SolverSettings) -> bool:
    """Whether the compiled branch and bound takes these integer programs."""
    is_due = settings.timers.counts["library_milps"] >= LOADING_MILPS
    return is_due and _is_searchable(programs, settings) and is_loaded(SEARCH_KERNEL)


def _is_searchable(programs: Programs, settings: SolverSettings) -> bool:
    is_open = settings.alike and settings.name == "auto" and not programs.is_quadratic
    return is_open and programs.rows * programs.columns <= SEARCH_CELLS


def is_adopted(programs: Programs, settings: SolverSettings) -> bool:
    if (
        not (settings.alike and settings.is_compiled and settings.leaves_lps_open)
        or programs.is_quadratic
    ):
        return False
    return settings.timers.counts["highs_entries"] >= LOADING_ENTRIES and is_loaded(KERNEL)
