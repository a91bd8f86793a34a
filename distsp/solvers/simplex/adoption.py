"""When a run takes up the compiled simplex method.

Loading it takes about half a second, which a short run never wins back. So a run goes on with HiGHS
until that has cost about as much, by a count and not by the clock, which keeps runs repeatable.
"""

from distsp.parallel.compiling import is_loaded
from distsp.problem.programs import Programs
from distsp.solvers.interface import SolverSettings

KERNEL = "distsp.solvers.simplex.kernel"
# In entries of a matrix, each of which costs HiGHS about 0.2 µs in a warm solve.
CALL_ENTRIES, LOADING_ENTRIES = 1500, 1_500_000
COLD_SOLVES = 20  # warm solves that an LP's first one costs; the LPs after it start nearly as cold


def note_runs_of_highs(programs: Programs, settings: SolverSettings, runs: int) -> None:
    """A run that answers many LPs by bunching is as quick as the kernel, and does not count."""
    if settings.alike and 20 * runs > programs.count:
        settings.timers.counts["highs_entries"] += runs * (CALL_ENTRIES + len(programs.matrix.rows))


def is_adopted(programs: Programs, settings: SolverSettings) -> bool:
    if not settings.alike or settings.name != "auto" or programs.is_quadratic:
        return False
    counts = settings.timers.counts
    if len(programs.matrix.rows) * min(programs.count, COLD_SOLVES) * COLD_SOLVES > LOADING_ENTRIES:
        counts["highs_entries"] += LOADING_ENTRIES
    return counts["highs_entries"] >= LOADING_ENTRIES and is_loaded(KERNEL)
