"""Problems of 20 to 300 scenarios against their extensive form. At this size the compiled solvers
and presolve take part, and each case says which parts must have run."""

from typing import NamedTuple

import numpy as np
import pytest

import distsp
from distsp.solvers import routes
from distsp.solvers.solver import Solver
from distsp.transforms import presolve
from tests.differential.factories import ExtensiveForm, stages_of

GAP = 1e-5
SEEDS = [pytest.param(k, marks=pytest.mark.long if k else pytest.mark.slow) for k in range(8)]


class Case(NamedTuple):
    method: str
    branching: list[int]
    products: int
    parts: set[str]
    traits: tuple[str, ...] = ()
    options: tuple[tuple[str, object], ...] = ()


CVAR, NESTED = (("cvar", (0.5, 0.8)),), (("nested_risk", "cvar:0.5,0.8"),)
CASES = {
    "default": Case("auto", [150], 30, {"presolve"}),
    "benders": Case("benders", [300], 50, {"presolve", "simplex"}),
    "benders with cvar": Case("benders", [200], 50, {"simplex"}, options=CVAR),
    "benders with duals": Case("benders", [300], 50, {"simplex"}, options=(("duals", True),)),
    "ipm with duals": Case("ipm", [20], 80, {"presolve"}, options=(("duals", True),)),
    "hedging": Case("ph", [100], 5, {"small qps"}, ("is_quadratic",), (("bundle_size", 1),)),
    "splitting": Case("dr", [6, 6, 6], 6, set(), ("is_quadratic",)),
    "integers": Case("benders", [40], 6, {"search"}, ("is_integer",), (("gap", 1e-3),)),
    "sddp": Case("sddp", [6, 6, 6], 10, {"stage kernel"}),
    "sddp with cvar": Case("sddp", [12, 12], 8, {"stage kernel"}, options=CVAR),
    "nested risk": Case("sddp", [5, 5, 5], 8, {"stage kernel"}, options=NESTED),
    "markov": Case("sddp", [5, 6, 7], 8, {"stage kernel"}, ("is_markov",)),
    "markov with nested risk": Case("sddp", [4, 5, 5], 8, {"stage kernel"}, ("is_markov",), NESTED),
    "markov with duals": Case("auto", [5, 6], 12, set(), ("is_markov",), (("duals", True),)),
}


@pytest.fixture
def parts(monkeypatch):
    """The names of those that have done work. Kernels that wait for long runs start at once."""
    from distsp.solvers.backends.stages import StageKernel

    seen = set()
    names = {routes.SIMPLEX: "simplex", routes.SEARCH: "search", routes.SMALL_QPS: "small qps"}

    def watch(owner, method, name_of):
        def watched(*arguments, plain=getattr(owner, method), **keywords):  # noqa: B008
            seen.add(name_of(*arguments))
            return plain(*arguments, **keywords)

        monkeypatch.setattr(owner, method, watched)

    watch(Solver, "_attempt", lambda _, route, *rest: names.get(route))
    watch(presolve._Split, "stage", lambda *_: "presolve")
    watch(StageKernel, "solve", lambda *_: "stage kernel")
    return seen


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_it_meets_the_extensive_form(name, seed, parts):
    case, options = CASES[name], {"gap": GAP} | dict(CASES[name].options)
    stages = stages_of(seed, case.branching, case.products, **dict.fromkeys(case.traits, True))
    result = distsp.solve(distsp.from_arrays(stages), case.method, **options)
    form = ExtensiveForm(stages)
    if is_averse := options.keys() & {"cvar", "nested_risk"}:
        truth = form.risk_averse_optimum(0.5, 0.8, "nested_risk" in is_averse)
        assert truth > (1 + 10 * GAP) * form.optimum(), "the risk measure makes no difference"
    else:
        truth = form.optimum()
    assert result.status == "optimal" and 20 <= result.scenarios <= 300
    for record in result.history:
        assert record.bound <= truth * (1 + 2e-6) and record.objective >= truth * (1 - 2e-6)
    assert case.parts <= parts
    if "duals" in options:
        names = [[f"row{t + 1}[{i}]" for i in range(len(it.matrix))] for t, it in enumerate(stages)]
        duals = [np.transpose([result.duals(it, weighted=True) for it in own]) for own in names]
        assert form.dual_objective(np.vstack(duals).ravel()) == pytest.approx(truth, rel=GAP)
