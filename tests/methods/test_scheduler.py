from distsp.examples.catalogue import build_example
from distsp.portfolio.entrants import LEAST_SECONDS, Entrant
from distsp.portfolio.forecast import FIRST_PATIENCE, RIVAL_PATIENCE, Record
from distsp.portfolio.scheduler import Scheduler
from tests.support.running import context_of


def test_the_first_guess_keeps_its_turn_until_it_could_have_shown_something():
    context = context_of(build_example("farmer", {}, 0))
    context.certificate.offer_ceiling(100.0, "test")
    first = Entrant("benders", Record(FIRST_PATIENCE, 0.8))
    rival = Entrant("ef", Record(RIVAL_PATIENCE, 0.8), has_had_turn=True)
    scheduler = Scheduler([first, rival], context, lambda _: None, True, False)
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
