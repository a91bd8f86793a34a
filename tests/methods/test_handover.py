"""What the portfolio has before any method starts, and what one method hands the next."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import distsp
from distsp.examples.catalogue import build_example
from distsp.methods.benders import growth
from distsp.methods.registry import entry_of
from distsp.parallel.communicator import Communicator
from distsp.portfolio import choice, first_bound
from distsp.portfolio.candidate import Candidate
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.solvers.mean_value import mean_value_solve
from distsp.timing import Timers
from tests.support.designs import network
from tests.support.examples import examples
from tests.support.modelled import optimum_by_scipy, planning, stage, untidy
from tests.support.running import context_of, solved


def candidate(name, problem, steps=0):
    def build(name, context):
        entry = entry_of(name, problem)
        return entry.built(Options(), context._replace(problem=entry.presolve(problem)))

    own = Candidate(name, context_of(problem), build)
    for _ in range(steps):
        if own.advance().is_done or own.certificate.gap < 1e-4:
            break
    return own


def first_bounds(teacher, name, problem):
    """The bound after a method's start, alone and then taught."""
    alone, taught = candidate(name, problem, 1), candidate(name, problem)
    teacher.teach(taught)
    taught.advance()
    taught.certify()
    alone.certify()
    return alone.certificate.own_bound, taught.certificate.own_bound


@pytest.mark.parametrize(
    ("name", "problem", "steps"),
    [("ipm", planning(), 40), ("bb", build_example("cap", {"scenarios": 5}, 0), 2)],
    ids=["ipm", "bb"],
)
def test_benders_starts_from_the_bound_of_the_method_before(name, problem, steps, monkeypatch):
    monkeypatch.setattr(
        "distsp.methods.branching.root_cuts.MOST_ENTRIES", 0
    )  # bb begins with MILPs
    teacher, optimum = candidate(name, problem, steps), optimum_by_scipy(problem)
    alone, taught = first_bounds(teacher, "benders", problem)
    assert alone < taught <= optimum + 1e-7 * abs(optimum)
    assert taught >= teacher.certificate.own_bound - 1e-3 * abs(optimum)


@examples(12)
@given(st.integers(0, 10**6), st.sampled_from(["ipm", "bb", "network"]), st.integers(1, 12))
def test_cuts_that_are_handed_over_cut_off_no_optimum(seed, kind, steps):
    problem = network(seed) if kind == "network" else untidy(seed, integers=kind == "bb")
    teacher = candidate("bb" if problem.has_integers else "ipm", problem, steps)
    if not entry_of("benders", problem).unsupported(problem):
        optimum = optimum_by_scipy(problem)
        assert first_bounds(teacher, "benders", problem)[1] <= optimum + 1e-6 * (1 + abs(optimum))


def newsvendor(**random):
    """Buy at 1, and sell at most the demand at 3."""
    data = {"cost": [-3.0], "matrix": [[1.0]], "link": [[-1.0]], "upper": [50.0]} | random
    second = stage(**data, row_lower=-np.inf, row_upper=0.0)
    return distsp.from_arrays([stage([1.0], upper=100.0), second])._problem


def test_the_mean_value_bound_comes_first(monkeypatch):
    monkeypatch.setattr(choice, "TINY", 0)
    result = solved(newsvendor(upper=np.arange(1.0, 100)[:, None]))
    assert result.history[0].bound == pytest.approx(-2 * 50) and result.status == "optimal"


@pytest.mark.parametrize(("name", "shape"), [("cost", (-1, 1)), ("matrix", (-1, 1, 1))])
def test_but_not_where_it_is_no_bound(name, shape):
    """To sell only where that pays gains more than the mean data allow."""
    values = np.linspace(-9, 9, 40) if name == "cost" else np.linspace(0.1, 9, 40)
    problem = newsvendor(**{name: values.reshape(shape)})
    context = context_of(problem)
    first_bound.offer_mean_value_bound(mean_value_solve(*context[:3]), context)
    assert context.certificate.bound > optimum_by_scipy(problem) + 1
    assert not first_bound.has_cheap_mean_value_bound(problem)


def test_under_a_time_limit_the_samples_make_way_for_a_policy(monkeypatch):
    monkeypatch.setattr(growth, "LEAST_ENTRIES", 0)
    problem, solves = newsvendor(upper=np.arange(1.0, 400)[:, None] / 4), []
    for share in (0.0, 1.0):
        monkeypatch.setattr(growth, "SAMPLES_SHARE", share)
        comm, options = (
            Communicator(Timers()),
            Options(method="benders", time_limit=100, max_iterations=0),
        )
        assert solve(problem, options, comm, Log(None)).certificate.policy
        solves.append(comm.timers.counts["solves"])
    assert solves[0] < solves[1]
