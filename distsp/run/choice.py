"""From options to a method."""

from typing import Any

from distsp.errors import InputError
from distsp.methods.ef import ExtensiveForm
from distsp.methods.hedging.fwph import Fwph, FwphSettings
from distsp.methods.hedging.ph import HedgingSettings, ProgressiveHedging
from distsp.methods.hedging.sdm_alm import SdmAlm, SdmSettings
from distsp.methods.method import Context, Method
from distsp.problem.model import Problem
from distsp.run.options import Options

SMALL_EXTENSIVE_FORM = 200_000  # columns


def choose_method(problem: Problem, options: Options) -> tuple[str, str]:
    """The method's name and, if it was left open, the reason for it."""
    tuned = options.bundle_size is not None or options.rho is not None
    if options.method == "ph" and problem.has_integers:
        raise InputError(
            f"{problem.name} has integer variables, which ph does not take; "
            "use --method ef, fwph or sdm-alm"
        )
    if options.method in ("fwph", "sdm-alm") and (problem.is_quadratic or not problem.has_integers):
        other = "ef" if problem.has_integers else "ph"
        raise InputError(
            f"{options.method} is for linear problems with integer variables; use --method {other}"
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
    shared = options.bundle_size, options.rho
    if name == "fwph":
        return Fwph(FwphSettings(*shared, options.t_max, options.alpha, options.tau), context)
    if name == "sdm-alm":
        return SdmAlm(SdmSettings(*shared, options.t_max, options.gamma), context)
    return ProgressiveHedging(HedgingSettings(*shared), context)
