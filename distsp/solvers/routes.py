"""Which library solves which kind of program, and what is tried when it fails."""

from collections.abc import Callable

from distsp.errors import InputError
from distsp.solvers.interface import Backend, SolverSettings

Route = Callable[[SolverSettings], Backend]


def routes(name: str, has_integers: bool, is_quadratic: bool) -> list[Route]:
    """In the order to try them."""
    if name == "auto" and has_integers:
        from distsp.solvers.gurobi import has_full_licence

        name = "gurobi" if has_full_licence() else name
    if has_integers and is_quadratic and name != "gurobi":
        raise InputError("integer variables with a quadratic cost need Gurobi: --solver gurobi")
    if has_integers and name == "piqp":
        raise InputError("PIQP cannot solve integer programs; use --solver highs or gurobi")
    if has_integers:
        fallbacks = [] if is_quadratic else [_highs, _careful_highs]
    elif is_quadratic:
        fallbacks = [_piqp, _careful_piqp, _highs]
    else:
        fallbacks = [_highs, _careful_highs, _interior_highs, _careful_piqp]
    asked: dict[str, list[Route]] = {
        "auto": [],
        "highs": [_highs],
        "piqp": [_piqp],
        "gurobi": [_gurobi, _careful_gurobi],
    }
    return list(dict.fromkeys(asked[name] + fallbacks))


def _highs(settings: SolverSettings) -> Backend:
    from distsp.solvers.highs import Highs

    return Highs(settings)


def _careful_highs(settings: SolverSettings) -> Backend:
    from distsp.solvers.highs import CAREFUL, Highs

    return Highs(settings, CAREFUL)


def _interior_highs(settings: SolverSettings) -> Backend:
    from distsp.solvers.highs import INTERIOR, Highs

    return Highs(settings, INTERIOR)


def _piqp(settings: SolverSettings) -> Backend:
    from distsp.solvers.piqp import Piqp

    return Piqp(settings)


def _careful_piqp(settings: SolverSettings) -> Backend:
    from distsp.solvers.piqp import Piqp

    return Piqp(settings, careful=True)


def _gurobi(settings: SolverSettings) -> Backend:
    from distsp.solvers.gurobi import Gurobi

    return Gurobi(settings)


def _careful_gurobi(settings: SolverSettings) -> Backend:
    from distsp.solvers.gurobi import Gurobi

    return Gurobi(settings, careful=True)
