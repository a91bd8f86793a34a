from dataclasses import replace
from functools import cache
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, strategies as st

from distsp.errors import InputError
from distsp.examples.aircond import aircond
from distsp.examples.sslp import sslp
from distsp.methods.hedging.projective.picks import Picker
from distsp.methods.hedging.projective.worker import Worker
from distsp.methods.pacing import CertificateSchedule
from distsp.methods.registry import entry_of
from distsp.run.options import Options
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.references import AIRCOND
from tests.support.running import assert_brackets, context_of, solved

PROBLEM, RHO = aircond((3, 3, 2)), 0.05
VARIANTS = [
    {},
    {"dispatch": 0.2},
    {"dispatch": 0.2, "pick": "cyclic", "nu": 1.9},
    {"dispatch": 0.4, "pick": "random", "scaling": 0.1},
    {"dispatch": 0.5, "sigma": 0.6},
    {"forward": True},
    {"dispatch": 0.5, "adapt_rho": True},
]


def iterates(name, steps, **options):
    context = context_of(PROBLEM)
    method = entry_of(name).built(Options(bundle_size=1, **options), context)
    states = [method.start()[0]]
    for _ in range(steps):
        states.append(method.step(states[-1])[0])
    method.certify(states[-1])
    return states, context.certificate


@cache
def solution():
    states, certificate = iterates("ph", 300)
    assert certificate.bound == pytest.approx(AIRCOND["3,3,2"], rel=1e-8)
    return states[-1].z, states[-1].w


def lagging(seed):
    """A worker whose answers come whenever they like, unless it is waited for."""
    collect, random = Worker.collect, np.random.default_rng(seed)

    def late(self, seconds):
        return collect(self, seconds) if seconds is None or random.random() < 0.3 else None

    return patch.object(Worker, "collect", late)


@pytest.mark.parametrize("max_lag", [0, 3])
@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.slow
def test_the_distance_to_a_solution_never_grows(options, max_lag):
    (z, w), gamma = solution(), options.get("scaling", RHO**2)
    with lagging(0):
        states, _ = iterates("aph", 120, rho=RHO, max_lag=max_lag, **options)
    distances = [np.sqrt(gamma * ((s.z - z) ** 2).sum() + ((s.w - w) ** 2).sum()) for s in states]
    assert all(after <= before + 1e-6 * distances[0] for before, after in pairwise(distances))
    assert distances[-1] < 0.8 * distances[0]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_each_variant_certifies_the_optimum(options):
    summary = solved(PROBLEM, method="aph", bundle_size=1, gap=1e-4, **options).summary()
    assert summary["status"] == "optimal"
    assert_brackets(summary, AIRCOND["3,3,2"])


def test_a_full_step_with_no_relaxation_is_a_step_of_ph():
    ours, plain = iterates("aph", 8, rho=RHO, nu=1.0)[0][-1], iterates("ph", 8, rho=RHO)[0][-1]
    assert ours.z == pytest.approx(plain.z, abs=1e-5)
    assert ours.w == pytest.approx(plain.w, abs=1e-5)


@pytest.mark.parametrize("max_lag", [0, 4])
@pytest.mark.parametrize("pick", ["greedy", "cyclic", "random"])
def test_no_bundle_starves(pick, max_lag):
    picked, submit = [], Worker.submit

    def recorded(self, job, is_late):
        picked[-1] += job.bundles.tolist()
        submit(self, job, is_late)

    def collect(self, seconds):
        picked.append([])
        return late(self, seconds)

    with lagging(1):
        late, picked = Worker.collect, [[]]
        with patch.multiple(Worker, submit=recorded, collect=collect):
            iterates("aph", 80, dispatch=0.1, pick=pick, revisit=12, max_lag=max_lag)
    for start in range(80 - 12):
        assert {bundle for step in picked[start : start + 12] for bundle in step} == set(range(18))


@given(count=st.integers(1, 30), quota=st.integers(1, 8), spare=st.integers(0, 9))
@examples(15)
def test_scores_cannot_starve_a_bundle_nor_deadlines_swell_a_job(count, quota, spare):
    allowed, idle = -(-count // quota) - 1 + spare, np.zeros(count, int)
    for _ in range(60):
        picked = Picker("greedy", 0, 0).pick(np.arange(count), idle, allowed, quota)
        assert len(picked) == min(quota, count)
        idle += 1
        idle[picked] = 0
        assert idle.max() <= allowed


@examples(10)
@given(
    seed=st.integers(0, 10**6),
    quadratic=st.booleans(),
    boxed=st.booleans(),
    bundle_size=st.integers(1, 4),
    options=st.sampled_from(VARIANTS),
    maximize=st.booleans(),
)
def test_valid_at_every_iteration_under_lag(seed, quadratic, boxed, bundle_size, options, maximize):
    problem, truth = random_problem(seed, quadratic, boxed)
    problem = replace(problem, maximize=maximize)
    with lagging(seed), patch.object(CertificateSchedule, "is_due", return_value=True):
        result = solved(problem, method="aph", bundle_size=bundle_size, max_iterations=8, **options)
    slack = 1e-6 * max(1, abs(truth))
    for record in result.history:
        assert (
            problem.sign * record.bound - slack <= truth <= problem.sign * record.objective + slack
        )


def test_integer_problems_are_refused():
    with pytest.raises(InputError, match="--method bb"):
        solved(sslp(), method="aph")
