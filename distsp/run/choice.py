"""From options to a method."""

from functools import partial
from typing import Any

import numpy as np

from distsp.errors import InputError, Unsuitable
from distsp.methods.benders.benders import Benders
from distsp.methods.benders.table_benders import TableBenders
from distsp.methods.ef import ExtensiveForm
from distsp.methods.hedging.fwph import Fwph, FwphSettings
from distsp.methods.hedging.integer_ph import IntegerHedging, IntegerHedgingSettings
from distsp.methods.hedging.ph import HedgingSettings, ProgressiveHedging
from distsp.methods.hedging.sdm_alm import SdmAlm, SdmSettings
from distsp.methods.method import Context, Method
from distsp.methods.portfolio.advice import (
    SPLITTING,
    has_binary_state,
    has_integer_recourse,
    require_suitable,
    size_obstacle,
    takers,
)
from distsp.methods.portfolio.choice import automatic_method
from distsp.methods.sd import StochasticDecomposition
from distsp.methods.sddp.sddp import Sddp, SddpSettings
from distsp.parallel.memory import Room
from distsp.problem.model import CompiledProblem
from distsp.run.options import Options
from distsp.subproblems.milp_oracle import IntegerOracle, OracleSettings


def choose_method(problem: CompiledProblem, options: Options, room: Room) -> tuple[str, str]:
    """The method's name and, if it was left open, the reason for it."""
    name, reason = options.method, ""
    if name == "auto":
        name, reason = automatic_method(problem, options)
        if (obstacle := size_obstacle(name, problem, room)) and (
            other := next(takers(problem, room, name), None)
        ):
            name, reason = other, f"chosen because {obstacle}"
    require_suitable(name, problem, room)
    if options.modulus is not None and name not in ("sqdp", "sd"):
        raise InputError(f"--modulus is for sqdp and sd, and the method is {name}")
    return name, reason


def build_method(name: str, options: Options, context: Context) -> Method[Any]:
    if name == "ef":
        return ExtensiveForm(context)
    if name == "benders":
        return _benders(options, context)
    if name in ("sddp", "sqdp"):
        modulus = options.modulus if name == "sqdp" else 0.0
        return Sddp(SddpSettings(modulus, options.paths, options.seed), context)
    if name in SPLITTING:
        return _splitting(name, options, context)
    if name == "sd":
        return StochasticDecomposition(options.modulus or 0.0, context)
    if name == "aph":
        return _aph(options, context)
    rho, t_max = options.rho, options.t_max
    if not context.problem.has_integers:
        return ProgressiveHedging(HedgingSettings(options.bundle_size, rho), context)
    is_plain = rho is not None or t_max is not None
    oracle = OracleSettings(
        options.bundle_size, options.milp_gap, options.milp_time_limit, is_plain, options.balance
    )
    if name == "fwph":
        return Fwph(FwphSettings(oracle, rho, t_max, options.alpha, options.tau), context)
    if name == "sdm-alm":
        adapts_rho = rho is None or options.adapt_rho
        return SdmAlm(SdmSettings(oracle, rho, t_max, options.gamma, adapts_rho), context)
    return IntegerHedging(IntegerHedgingSettings(oracle, rho), context)


def _benders(options: Options, context: Context) -> Method[Any]:
    problem, tree = context.problem, context.problem.tree
    if not has_integer_recourse(problem):
        return Benders(context)
    subtree = int(np.diff(tree.first_scenarios(1, np.arange(tree.counts[1] + 1))).max())
    settings = OracleSettings(
        subtree, options.milp_gap, options.milp_time_limit, balance=options.balance
    )
    oracle = IntegerOracle(settings, problem, context.comm, context.solver, context.certificate)
    if oracle.has_table:
        return TableBenders(oracle)
    if tree.stages > 2 or not has_binary_state(problem):
        raise Unsuitable(
            "with integers after the first stage, benders needs a first stage of few decisions, or "
            "two stages with a binary first"
        )
    return Benders(context)


# These two import late, since their libraries would slow every start.
def _splitting(name: str, options: Options, context: Context) -> Method[Any]:
    from distsp.methods.splitting.dr import DouglasRachford
    from distsp.methods.splitting.dynamic import DynamicSplitting
    from distsp.methods.splitting.splitting import Splitting, SplittingSettings

    kind = (
        DouglasRachford if name == "dr" else partial(DynamicSplitting, complies=options.compliance)
    )
    return Splitting(SplittingSettings(kind, options.rho, options.preconditioner), context)


def _aph(options: Options, context: Context) -> Method[Any]:
    from distsp.methods.hedging.projective.aph import AphSettings, ProjectiveHedging
    from distsp.methods.hedging.projective.dispatch import DispatchSettings

    dispatch = DispatchSettings(
        fraction=options.dispatch,
        pick=options.pick,
        revisit=options.revisit,
        max_lag=options.max_lag,
        balance=options.balance,
        sigma=options.sigma,
        forward=options.forward,
        adapts_factors=options.adapt_rho,
        seed=options.seed,
    )
    settings = AphSettings(dispatch, options.bundle_size, options.rho, options.nu, options.scaling)
    return ProjectiveHedging(settings, context)
