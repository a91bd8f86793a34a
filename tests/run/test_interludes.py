"""Time goes to the method or to the search, by which of them closes the gap."""

import math
from types import SimpleNamespace

import pytest

from distsp.heuristics.adaptive import search
from distsp.methods.method import Method
from distsp.parallel.memory import MeasuredRoom
from distsp.run import interludes
from distsp.run.driver import chosen_method
from distsp.run.interludes import Interludes
from distsp.run.options import Options
from tests.support.running import context_of, solved
from tests.support.searching import shifts

PROBLEM = shifts()._problem


def searched_seconds(monkeypatch, bound_at, objective_at, seconds=100.0):
    """Each side's figure is a function of its own time. The method's steps take 0.1 s."""
    now, own = [0.0], {"method": 0.0, "search": 0.0}
    monkeypatch.setattr("distsp.clock.now", lambda: now[0])
    context = context_of(PROBLEM)
    certificate = context.certificate

    def spend(side, length):
        now[0], own[side] = now[0] + length, own[side] + length
        certificate.bound, certificate.objective = (
            bound_at(own["method"]),
            objective_at(own["search"]),
        )

    stand_in = SimpleNamespace(
        learn=lambda root: None, run=lambda length, *_: spend("search", length)
    )
    monkeypatch.setattr(search, "AdaptiveSearch", lambda context: stand_in)
    method = SimpleNamespace(provisional_bound=-math.inf, relaxed_root=None, pause=lambda: None)
    slices = Interludes(context, method)
    while now[0] < seconds and context.has_gap:
        spend("method", 0.1)
        list(slices.follow(0.0))
    if not seconds:  # the method ends at once
        spend("method", 0.1)
        list(slices.finish())
    return own["search"]


def test_a_quick_run_never_searches(monkeypatch):
    assert not searched_seconds(monkeypatch, lambda t: 100 - 10 * 1e-4**t, lambda t: 100.0)


def test_a_method_that_closes_the_gap_keeps_nearly_all_the_time(monkeypatch):
    assert 0 < searched_seconds(monkeypatch, lambda t: 100 - 0.96**t, lambda t: 100.0) < 7


def test_a_search_that_closes_it_gets_most(monkeypatch):
    assert searched_seconds(monkeypatch, lambda t: 80.0, lambda t: 80 + 40 * 0.97**t) > 65


def test_a_search_that_finds_nothing_gives_way_but_never_ends(monkeypatch):
    early, late = (
        searched_seconds(monkeypatch, lambda t: 80.0, lambda t: 100.0, it) for it in (100, 400)
    )
    assert early < 15 and 5 < late - early < 30


def test_it_waits_for_as_long_as_a_dive_would_take(monkeypatch):
    def searched():
        return searched_seconds(monkeypatch, lambda t: 50.0, lambda t: 100.0, 3)

    assert searched()
    monkeypatch.setattr(interludes, "ENTRIES_OF_A_SECOND", 30)
    assert not searched()


@pytest.mark.parametrize("options", [{"max_iterations": 3}, {"balance": False}])
def test_a_run_that_must_repeat_has_none(options, monkeypatch):
    monkeypatch.setattr(interludes.Interludes, "__init__", None)
    assert solved(PROBLEM, method="bb", gap=0.05, **options).certificate.policy


def test_a_provisional_bound_stays_out_of_the_history(monkeypatch):
    monkeypatch.setattr(Method, "provisional_bound", 1e9)
    result = solved(PROBLEM, method="benders", max_iterations=3)
    assert max(it.bound for it in result.history) <= result.certificate.bound < 1e9


@pytest.mark.parametrize(("last_gain", "least", "most"), [(0, 0.2, 0.5), (10, 20, 30)])
def test_after_a_method_has_ended_it_goes_on_while_it_gains(last_gain, least, most, monkeypatch):
    def objective_at(seconds):
        return 100 - min(seconds, last_gain) * 2

    assert least <= searched_seconds(monkeypatch, lambda t: 50.0, objective_at, 0) <= most


@pytest.mark.parametrize(("solver", "has_helpers"), [("auto", True), ("highs", False)])
def test_ef_can_pause_for_it_unless_a_solver_is_named(solver, has_helpers):
    room = MeasuredRoom(context_of(PROBLEM).comm)
    choice = chosen_method(PROBLEM, Options(method="ef", solver=solver), room, warns=False)
    assert choice.has_concurrent_solvers == has_helpers
