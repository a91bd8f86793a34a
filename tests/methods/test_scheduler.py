from distsp.examples.catalogue import build_example
from distsp.portfolio.entrants import LEAST_SECONDS, Entrant
from distsp.portfolio.forecast import FIRST_PATIENCE, RIVAL_PATIENCE, Record
from distsp.portfolio.scheduler import Scheduler
from tests.support.running import context_of


def first_guess_and_rival():
    """With a policy that costs 100."""
    context = context_of(build_example("farmer", {}, 0))
    context.certificate.offer_ceiling(100.0, "test")
    first = Entrant("benders", Record(FIRST_PATIENCE, 0.8))
    rival = Entrant("ef", Record(RIVAL_PATIENCE, 0.8), has_had_turn=True)
    scheduler = Scheduler([first, rival], context, lambda _: None, True, False)
    return scheduler, first, rival, context.comm.timers


def test_the_first_guess_keeps_its_turn_until_it_could_have_shown_something():
    scheduler, first, rival, _ = first_guess_and_rival()
    rival.record.add(1.0, 99.0, 0.0)
    turns = []
    for seconds in (0.3, 0.6):
        first.record.add(seconds, 50.0, 0.0)
        scheduler.now += seconds
        scheduler.review()
        turns.append(scheduler.current)
    assert turns == [first, rival]


def test_solvers_on_spare_ranks_start_only_once_the_run_is_not_a_short_one():
    first = Entrant("benders", Record(FIRST_PATIENCE, 0.8))
    solvers = Entrant("ef", Record(RIVAL_PATIENCE, 0.8))
    context = context_of(build_example("farmer", {}, 0))
    scheduler = Scheduler([first, solvers], context, lambda _: None, True, True)
    assert scheduler.wait_of(solvers, first) == LEAST_SECONDS
    scheduler.now += 2 * LEAST_SECONDS
    assert scheduler.wait_of(solvers, first) == 0


def stalled_leader():
    """It has had three seconds, and its rival one."""
    scheduler, first, rival, timers = first_guess_and_rival()
    for entrant, seconds, bound in ((first, 1.0, 90.0), (first, 2.0, 90.0), (rival, 1.0, 10.0)):
        entrant.record.add(seconds, bound, 0.0)
    return scheduler, first, rival, timers


def test_a_pause_earns_the_rivals_no_turn():
    scheduler, first, rival, timers = stalled_leader()
    timers.started -= 104.0
    scheduler.resume(paused_at=timers.elapsed - 100.0)
    scheduler.review()
    assert scheduler.current is first
    scheduler.now += 100.0
    scheduler.review()
    assert scheduler.current is rival


def test_a_stalled_leader_that_begins_a_new_phase_gets_a_new_trial():
    scheduler, first, rival, _ = stalled_leader()
    scheduler.now += 100.0
    first.record.extend_trial()
    turns = []
    for _ in range(2):
        first.record.add(1.0, 90.0, 0.0)
        scheduler.review()
        turns.append(scheduler.current)
    assert turns == [first, rival]
