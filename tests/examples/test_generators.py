from itertools import product

import numpy as np
import pytest

from distsp.errors import InputError
from distsp.examples.building import normal_rows
from distsp.examples.catalogue import EXAMPLES, build_example
from distsp.examples.dcap import dcap
from distsp.examples.sslp import sslp
from distsp.formats.or_library import read_warehouses
from tests.support.running import optimum

# Capacities 30 and 40 at costs 5 and 9; demands 8 and 12.
WAREHOUSES = "2 2\n30 5.\n40 9.\n8\n 8 80\n12 \n24 12\n"


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_node_s_data_do_not_depend_on_which_nodes_are_asked_for(name):
    problem = build_example(name, {}, seed=3, sample=9 if name == "assembly" else None)
    last, nodes = problem.tree.stages - 1, np.arange(problem.tree.scenarios)
    whole, tail = problem.node_data(last, nodes), problem.node_data(last, nodes[2:])
    for field, values in whole.items():
        assert np.array_equal(values[2:], tail[field])
        assert values.std(axis=0).max() > 0


def test_sslp_against_enumeration():
    problem = sslp(servers=2, clients=4, scenarios=3)
    demand = -problem.stages[1].template.cost[:8].reshape(4, 2)
    capacity = np.ceil(1.5 * demand.max(axis=1).sum() / 2)

    def recourse(opened, present):
        choices = product(*[np.eye(2)] * len(present))
        loads = (
            sum(np.array(choice).reshape(-1, 2) * demand[present], np.zeros(2))
            for choice in choices
        )
        return min(1000 * (load - capacity * opened).clip(0).sum() - load.sum() for load in loads)

    presence = problem.node_data(1, np.arange(3))["row_lower"]
    costs = [
        problem.stages[0].template.cost @ opened
        + np.mean([recourse(opened, np.flatnonzero(row)) for row in presence])
        for opened in map(np.array, product((0, 1), repeat=2))
    ]
    assert optimum(problem) == pytest.approx(min(costs))


def test_dcap_capacity_carries_over_to_later_periods():
    problem = dcap(resources=1, tasks=1, periods=2, scenarios=1, seed=3)
    sizes = problem.node_data(1, np.arange(1))["matrix"][0]
    first, second = (stage.template.cost for stage in problem.stages)
    assert sizes[0] < 1 < sizes[1]  # so both periods must buy, and then no task is refused
    early = 1 if first[0] < first[1] else max(sizes[0], sizes[1] - 1)
    bought = first @ [early, sizes[1] - early, 1, 1]
    assert optimum(problem) == pytest.approx(bought + second[:2].sum())


def test_cap_on_a_base_file(tmp_path):
    (tmp_path / "base.txt").write_text(WAREHOUSES)
    problem = build_example("cap", {"base": str(tmp_path / "base.txt"), "scenarios": 4}, seed=0)
    first, second = problem.node_data(1, np.arange(4))["row_lower"].mean(axis=0)
    assert optimum(problem) == pytest.approx(min(5 + first + 2 * second, 14 + first + second))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WAREHOUSES[:-3], "has 11 numbers, but 2 facilities and 2 customers need 12"),
        (WAREHOUSES.replace("40", "capacity"), "line 3: 'capacity' is not a number"),
        ("", "must start with"),
    ],
)
def test_a_bad_base_file(tmp_path, text, message):
    (tmp_path / "base.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_warehouses(tmp_path / "base.txt")


def test_normal_draws_are_one_stream_in_any_order_of_asking():
    stream = np.random.default_rng([77, 3]).standard_normal((20_000, 3))
    for first in (9_000, 0, 4_096, 19_990, 1_365, 9_001):
        nodes = np.arange(first, first + 10)
        assert (normal_rows(77, 2, nodes, 3) == stream[nodes]).all()
