"""From options to a method."""

from typing import Any

from distsp.bounds.integer.oracle import OracleSettings
from distsp.errors import InputError
from distsp.methods.ef import ExtensiveForm
from distsp.methods.hedging.fwph import Fwph, FwphSettings
from distsp.methods.hedging.integer_ph import IntegerHedging, IntegerHedgingSettings
from distsp.methods.hedging.ph import HedgingSettings, ProgressiveHedging
from distsp.methods.hedging.projective.aph import AphSettings, ProjectiveHedging
from distsp.methods.hedging.projective.dispatch import DispatchSettings
from distsp.methods.hedging.sdm_alm import SdmAlm, SdmSettings
from distsp.methods.method import Context, Method
from distsp.problem.model import Problem
from distsp.run.options import Options

SMALL_EXTENSIVE_FORM = 200_000  # columns


def choose_method(problem: Problem, options: Options, ranks: int) -> tuple[str, str]:
    """The method's name and, if it was left open, the reason for it."""
    problem.require_enumerable(ranks)
    tuned = options.bundle_size is not None or options.rho is not None
    if options.method in ("fwph", "sdm-alm") and (problem.is_quadratic or not problem.has_integers):
        raise InputError(
            f"{options.method} is for linear problems with integer variables; use --method ph"
        )
    if options.method == "aph" and problem.has_integers:
        raise InputError(
            f"{problem.name} has integer variables, which aph does not take; use --method sdm-alm"
        )
    if options.method != "auto":
        return options.method, ""
    if problem.has_integers:
        return "ef", "chosen for the integer variables"
    if tuned:
        return "ph", "chosen by its options"
    if problem.total(lambda stage: stage.columns) <= SMALL_EXTENSIVE_FORM:
        return "ef", "chosen because it is small"
    return "ph", "chosen because the extensive form is large"


def build_method(name: str, options: Options, context: Context) -> Method[Any]:
    if name == "ef":
        return ExtensiveForm(context)
    if name == "aph":
        return ProjectiveHedging(_aph_settings(options), context)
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


def _aph_settings(options: Options) -> AphSettings:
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
    return AphSettings(dispatch, options.bundle_size, options.rho, options.nu, options.scaling)
