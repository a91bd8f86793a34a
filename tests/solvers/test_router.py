"""The router, on a clock that only the test moves."""

import pytest

from distsp import clock
from distsp.solvers.router import Router

BATCH = 100


def route(monkeypatch, costs, batches, fails=()):
    """The leader after each batch, and the share of the time that trials took. `costs` gives each
    way's seconds a member at a batch."""
    now, chooser, leaders, solving = [0.0], Router(["kernel", "library"]), [], 0.0
    monkeypatch.setattr(clock, "thread_busy", lambda: now[0])
    for batch in range(batches):

        def rehearse(way, members, batch=batch):
            now[0] += members * costs(batch)[way]
            return way not in fails

        solving += (seconds := BATCH * costs(batch)[chooser.leader])
        chooser.record("owner", BATCH, seconds, rehearse)
        leaders.append(chooser.leader)
    return leaders, now[0] / solving


@pytest.mark.parametrize("library", [0.9e-3, 1e-3, 5e-3])
def test_a_rival_that_is_not_clearly_quicker_never_leads_and_costs_little(library, monkeypatch):
    leaders, share = route(monkeypatch, lambda _: {"kernel": 1e-3, "library": library}, 500)
    assert set(leaders) == {"kernel"} and 0 < share < 0.03


def test_a_quicker_rival_soon_leads_for_good(monkeypatch):
    leaders, _ = route(monkeypatch, lambda _: {"kernel": 1e-3, "library": 5e-4}, 500)
    assert set(leaders[10:]) == {"library"}


def test_the_lead_changes_when_the_batches_do(monkeypatch):
    leaders, _ = route(monkeypatch, lambda n: {"kernel": 1e-5 * (n + 1), "library": 1e-3}, 900)
    assert set(leaders[:100]) == {"kernel"} and leaders[-1] == "library"


def test_a_rival_that_gives_no_answers_never_leads(monkeypatch):
    costs = {"kernel": 1e-3, "library": 1e-5}
    assert set(route(monkeypatch, lambda _: costs, 200, fails=["library"])[0]) == {"kernel"}
