"""Which library solves which kind of program, and what is tried when it fails."""

import sys
from importlib import import_module
from typing import NamedTuple

from distsp.errors import InputError
from distsp.programs.batch import Programs
from distsp.solvers.gurobi_seat import own_seat
from distsp.solvers.interface import Backend, SolverSettings
from distsp.solvers.isolated import is_large
from distsp.solvers.wide_integers import suits_scip


class Route(NamedTuple):
    library: str
    options: str = "PLAIN"  # a set of options in the library's module

    def open(self, settings: SolverSettings) -> Backend:
        module = import_module(f"distsp.solvers.backends.{self.library}")  # when first needed
        backend = getattr(module, f"{self.library.title().replace('_', '')}Backend")
        return backend(settings, {**module.PLAIN, **getattr(module, self.options)})


HIGHS = [Route("highs"), Route("highs", "CAREFUL")]
PIQP = [Route("piqp"), Route("piqp", "CAREFUL"), Route("piqp", "RESCALED")]
GUROBI = [Route("gurobi"), Route("gurobi", "CAREFUL")]
SCIP = [Route("scip"), Route("scip", "CAREFUL")]
SIMPLEX = Route("simplex")
SEARCH, SMALL_QPS = Route("small_milps"), Route("small_qps")
HYBRID, LARGE_LP = Route("hybrid"), 10_000  # entries; with fewer, pivots are always cheap
SPARSITY = 8  # a tableau's cell costs a pivot this many times less than a sparse entry does
SEARCH_CELLS = 2**16  # of a tableau. Larger MILPs need the cuts of a library.
ASKED = {"auto": [], "highs": HIGHS[:1], "piqp": PIQP, "gurobi": GUROBI, "scip": SCIP}


def routes(name: str, has_integers: bool, is_quadratic: bool) -> list[Route]:
    """The ways to solve a kind of program, in the order to try them."""
    if name == "auto" and has_integers and own_seat().is_default:
        name = "gurobi"
    if name == "gurobi" and own_seat().is_denied:
        name = "auto"
    if name == "scip" and not has_integers:  # its LP solver gives no duals after presolve
        name = "auto"
    if has_integers and is_quadratic and name == "highs":
        raise InputError(
            "HiGHS takes no integer variables with a quadratic cost; use --solver scip"
        )
    if has_integers and name == "piqp":
        raise InputError("PIQP cannot solve integer programs; use --solver highs, scip or gurobi")
    if has_integers:
        fallbacks = SCIP if is_quadratic else HIGHS
    elif is_quadratic:
        fallbacks = [*PIQP, Route("highs")]
    else:
        fallbacks = [*HIGHS, Route("highs", "INTERIOR"), Route("piqp", "CAREFUL")]
    return list(dict.fromkeys(ASKED[name] + fallbacks))


def routes_of(name: str, programs: Programs) -> list[Route]:
    """The routes for these programs, with SCIP before HiGHS where their integers suit it."""
    every = routes(name, has_integers := bool(programs.integer.any()), programs.is_quadratic)
    is_open = name == "auto" and has_integers and every[0] == HIGHS[0]
    return SCIP[:1] * (is_open and suits_scip(programs)) + every


def own_routes(programs: Programs, settings: SolverSettings) -> list[Route]:
    """The kernels, and the blend of two libraries, that are tried before the libraries alone."""
    if programs.integer.any():
        is_open = (
            settings.shares_warm_starts and settings.name == "auto" and not programs.is_quadratic
        )
        return [SEARCH] * (is_open and programs.rows * programs.columns <= SEARCH_CELLS)
    if not settings.leaves_lps_open:
        return []
    if programs.is_quadratic:
        return [SMALL_QPS] * (settings.solves_bundles and not is_large(programs))
    if settings.shares_warm_starts and not settings.needs_presolve:
        return [SIMPLEX]
    return [HYBRID] * (settings.is_factorable and len(programs.matrix.rows) >= LARGE_LP)


def release_threads() -> None:
    """Leave HiGHS free to take the thread count of whoever uses it next in this process."""
    if highs := sys.modules.get("distsp.solvers.backends.highs"):
        highs.release_threads()
