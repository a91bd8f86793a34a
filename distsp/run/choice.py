"""From options to a method."""

from typing import Any

from distsp.bounds.integer.oracle import OracleSettings
from distsp.errors import InputError
from distsp.methods.ef import ExtensiveForm
from distsp.methods.hedging.fwph import Fwph, FwphSettings
from distsp.methods.hedging.integer_ph import IntegerHedging, IntegerHedgingSettings
from distsp.methods.hedging.ph import HedgingSettings, ProgressiveHedging
from distsp.methods.hedging.sdm_alm import SdmAlm, SdmSettings
from distsp.methods.method import Context, Method
from distsp.problem.model import Problem
from distsp.run.options import Options

SMALL_EXTENSIVE_FORM = 200_000  # columns


def choose_method(problem: Problem, options: Options) -> tuple[str, str]:
    """The method's name and, if it was left open, the reason for it."""
    tuned = options.bundle_size is not None or options.rho is not None
    if options.method in ("fwph", "sdm-alm") and (problem.is_quadratic or not problem.has_integers):
        raise InputError(
            f"{options.method} is for linear problems with integer variables; use --method ph"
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
    rho, t_max = options.rho, options.t_max
    if not context.problem.has_integers:
        return ProgressiveHedging(HedgingSettings(options.bundle_size, rho), context)
    is_plain = rho is not None or t_max is not None
    oracle = OracleSettings(
        options.bundle_size, options.milp_gap, options.milp_time_limit, is_plain
    )
    if name == "fwph":
        return Fwph(FwphSettings(oracle, rho, t_max, options.alpha, options.tau), context)
    if name == "sdm-alm":
        adapts_rho = rho is None or options.adapt_rho
        return SdmAlm(SdmSettings(oracle, rho, t_max, options.gamma, adapts_rho), context)
    return IntegerHedging(IntegerHedgingSettings(oracle, rho), context)
