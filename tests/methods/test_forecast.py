"""Whose turn it is, for entrants whose gaps follow given curves."""

import math

import pytest

from distsp.portfolio.forecast import FIRST_PATIENCE, HORIZON, RIVAL_PATIENCE, Record, pick

ALLOWED, TICK = 1e-4, 0.05


def race(*curves, seconds=200.0):
    """Each curve gives a gap from an entrant's own seconds. Returns the seconds that each got."""
    patiences = [FIRST_PATIENCE] + [RIVAL_PATIENCE * k for k in range(1, len(curves))]
    records = {Record(it, 0.8): curve for it, curve in zip(patiences, curves, strict=True)}
    while (elapsed := sum(it.seconds for it in records)) < seconds:
        turn = pick(list(records), 1.0, ALLOWED, HORIZON * elapsed).turn
        turn.add(TICK, 1.0 - records[turn](turn.seconds + TICK), 0.0)
        if turn.gap(1.0) <= ALLOWED:
            break
    return [it.seconds for it in records]


def falling(seconds):
    return lambda t: ALLOWED ** (t / seconds)


def stuck(gap):
    return lambda t: gap * (1 + 1 / (1 + t))


def silent(seconds):
    return lambda t: math.inf if t < seconds else 0.0


def test_a_quick_first_guess_runs_alone():
    assert race(falling(3), falling(1), silent(1))[1:] == [0, 0]


@pytest.mark.parametrize("first", [falling(40), silent(40)])
def test_a_slow_one_loses_less_than_its_own_time_to_rivals(first):
    own, *others = race(first, stuck(0.1), silent(math.inf))
    assert own == pytest.approx(40, abs=0.1)
    assert 0 < sum(others) < own


@pytest.mark.parametrize("first", [stuck(0.01), silent(math.inf), falling(1000)])
def test_a_rival_that_closes_the_gap_takes_over(first):
    wasted, own = race(first, falling(20))
    assert own == pytest.approx(20, abs=0.1)
    assert wasted < 1.1 * own


@pytest.mark.parametrize(("gain", "has_turn"), [(2 * ALLOWED, True), (ALLOWED / 2, False)])
def test_a_first_guess_without_a_bound_goes_on_while_its_policies_improve(gain, has_turn):
    first, rival = Record(FIRST_PATIENCE, 0.8), Record(RIVAL_PATIENCE, 0.8)
    first.add(4.0, -math.inf, gain, ALLOWED)
    assert (pick([first, rival], 1.0, ALLOWED, HORIZON * 4).turn is first) == has_turn
    first.add(4.0, -math.inf, 0.0, ALLOWED)
    assert pick([first, rival], 1.0, ALLOWED, HORIZON * 8).turn is rival


def test_a_silent_rival_gets_its_chance_against_a_stalled_leader():
    wasted, own = race(stuck(0.01), silent(10))
    assert own == pytest.approx(10, abs=0.1)
    assert wasted < 2.5 * own


def test_where_none_finishes_the_smallest_gap_gets_most_time():
    seconds = race(stuck(0.1), stuck(0.01), stuck(0.3))
    assert seconds[1] > 0.7 * sum(seconds)


def test_a_poor_first_policy_does_not_cost_the_turn():
    first, rival = Record(FIRST_PATIENCE, 0.8), Record(RIVAL_PATIENCE, 0.8)
    first.add(5.0, 1.0, 0.0)
    first.add(1.0, 1.0, math.inf)
    assert pick([first, rival], 50.0, ALLOWED, HORIZON * first.seconds).turn is first
    first.add(4.0, 1.0, 0.0)
    assert pick([first, rival], 50.0, ALLOWED, HORIZON * first.seconds).turn is rival


@pytest.mark.parametrize(("gap", "seconds"), [(lambda t: 10 - t, 2.0), (lambda t: 1 / t, math.inf)])
def test_only_a_bound_that_rises_steadily_is_expected_to_finish_so(gap, seconds):
    record = Record(FIRST_PATIENCE, 0.8)
    for t in range(1, 9):
        record.add(1.0, -gap(t), 0.0)
    assert record.steady_finish(0.0, 1e-6) == pytest.approx(seconds, rel=0.02)
