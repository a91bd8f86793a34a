"""Each feature of SMPS, against an optimum worked out by hand."""

import warnings

import numpy as np
import pytest
from scipy import stats

from distsp.errors import InputError, InputWarning
from tests.support import newsvendor
from tests.support.newsvendor import CORE, DEMANDS, OPTIMUM, TIME, core_with
from tests.support.running import optimum, solved

PRICES = "INDEP DISCRETE\n SELL COST -2 LATER 0.5\n SELL COST -6 LATER 0.5\n"
SCENARIOS = (
    "SCENARIOS {}\n SC LOW ROOT 0.5 LATER\n RHS DEMAND {}\n SC HIGH LOW 0.5 LATER\n RHS DEMAND {}\n"
)
BLOCKS = "BLOCKS DISCRETE {}\n BL B LATER 0.5\n RHS DEMAND {}\n BL B LATER 0.5\n RHS DEMAND {}\n"
INDEP = "INDEP DISCRETE {}\n RHS DEMAND {} LATER 0.5\n RHS DEMAND {} LATER 0.5\n"


@pytest.mark.parametrize("section", [SCENARIOS, BLOCKS, INDEP])
@pytest.mark.parametrize("values", [("REPLACE", 10, 30), ("ADD", -10, 10), ("MULTIPLY", 0.5, 1.5)])
def test_operations_act_on_the_core(tmp_path, section, values):
    assert optimum(newsvendor.read(tmp_path, section.format(*values))) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("sections", "scenarios", "expected"),
    [
        (PRICES, 2, 20 - 4 * 20),
        (DEMANDS + PRICES, 4, 30 - 4 * 20),
        (SCENARIOS.format("", 10, 30) + PRICES, 4, 30 - 4 * 20),
        (BLOCKS.format("", 10, 30) + PRICES, 4, 30 - 4 * 20),
        (INDEP.format("ADD", -5, 5) * 2, 4, 20 - 3 * 17.5),
        # A unit bought yields a half or a whole one.
        ("INDEP DISCRETE\n BUY STOCK -0.5 0.5\n BUY STOCK -1 0.5", 2, 20 - 3 * 15),
        ("INDEP DISCRETE\n BUY DEMAND 0 0.5\n BUY DEMAND 0.25 0.5", 2, 20 - 3 * 17.5),
        ("INDEP DISCRETE\n UP BND SELL 4 LATER 0.5\n UP BND SELL 8 LATER 0.5", 2, 8 - 3 * 6),
        ("INDEP DISCRETE\n FX BND SELL 4 LATER 0.9\n FX BND SELL 8 LATER 0.1", 2, 8 - 3 * 4.4),
        ("INDEP DISCRETE\n RHS COST 2 LATER 0.5\n RHS COST 4 LATER 0.5", 2, -40 - 3),
        # The second outcome keeps the first one's price.
        (
            "BLOCKS\n BL B LATER .5\n RHS DEMAND 10\n SELL COST -4\n BL B LATER .5\n RHS DEMAND 30",
            2,
            30 - 4 * 20,
        ),
        # So does a scenario keep its parent's, while a child of the root keeps the core's.
        (
            "SCENARIOS\n SC A ROOT .25 NOW\n SELL COST -7\n SC B A .25 LATER\n SC C ROOT .5 NOW",
            3,
            20 - 5 * 20,
        ),
        (SCENARIOS.format("", 10, 30).replace("LATER", ""), 2, OPTIMUM),
        ("", 1, -40),
    ],
)
def test_random_entries(tmp_path, sections, scenarios, expected):
    problem = newsvendor.read(tmp_path, sections)
    assert problem.tree.scenarios == scenarios
    assert optimum(problem) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [("L", -4, (16, 20)), ("G", -4, (20, 24)), ("E", 4, (20, 24)), ("E", -4, (16, 20))],
)
def test_ranges_in_the_core_and_random(tmp_path, kind, width, limits):
    core = core_with(f"RANGES\n R DEMAND {width}").replace(" L  DEMAND", f" {kind}  DEMAND")
    random = f"INDEP\n R DEMAND {width} .5\n R DEMAND {2 * width} .5\n"
    values = newsvendor.read(tmp_path, random + INDEP.format("", 20, 50), core).values(
        1, np.arange(4)
    )
    doubled = 2 * np.array(limits) - 20
    expected = [limits, np.add(limits, 30), doubled, doubled + 30]
    assert np.array_equal(
        np.column_stack([values.row_lower[:, 1], values.row_upper[:, 1]]), expected
    )


@pytest.mark.parametrize(
    ("lines", "lower", "upper", "integer"),
    [
        ("UP B BUY 7", 0, 7, False),
        ("UP BUY 7", 0, 7, False),
        ("LO B BUY -2", -2, np.inf, False),
        ("FX B BUY 3", 3, 3, False),
        ("FR B BUY", -np.inf, np.inf, False),
        ("UP B BUY 7\n MI B BUY", -np.inf, 7, False),
        ("UP B BUY 7\n PL B BUY", 0, np.inf, False),
        ("UP B BUY 1e30", 0, np.inf, False),
        ("BV B BUY", 0, 1, True),
        ("BV B BUY 1.0", 0, 1, True),
        ("LI B BUY 2", 2, np.inf, True),
        ("UI B BUY 9", 0, 9, True),
    ],
)
def test_bound_types(tmp_path, lines, lower, upper, integer):
    stage = newsvendor.read(tmp_path, core=core_with(f"BOUNDS\n {lines}")).stages[0]
    assert (*stage.template.lower, *stage.template.upper, *stage.integer) == (lower, upper, integer)


@pytest.mark.parametrize(("least", "expected"), [(40, -20), (70, 0)])
def test_semicontinuous_is_zero_or_within_its_bounds(tmp_path, least, expected):
    core = core_with(f"BOUNDS\n LO B BUY {least}\n SC B BUY 90")
    assert optimum(newsvendor.read(tmp_path, core=core)) == pytest.approx(expected)


def test_disputed_defaults_are_announced(tmp_path):
    marked = CORE.replace("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n").replace(
        "    SELL      COST", " M 'MARKER' 'INTEND'\n    SELL      COST"
    )
    with pytest.warns(InputWarning, match="taken as binary"):
        assert optimum(newsvendor.read(tmp_path, core=marked)) == pytest.approx(-2)
    with pytest.warns(InputWarning, match="negative upper bound"):
        stage = newsvendor.read(tmp_path, core=core_with("BOUNDS\n UP B BUY -1")).stages[0]
    assert stage.template.lower[0] == -np.inf


@pytest.mark.parametrize("header", ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "objsense\nmax"])
def test_maximisation_with_a_constant(tmp_path, header):
    core = core_with(" RHS COST -5").replace("ROWS", f"{header}\nROWS")
    core = core.replace("COST      1.0", "COST -1").replace("COST      -3.0", "COST 3")
    problem = newsvendor.read(tmp_path, core=core)
    assert optimum(problem) == optimum(problem.as_maximization()) == pytest.approx(35)


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n BUY BUY 0.2\n BUY SELL -0.1\n SELL SELL 0.1",
        "QMATRIX\n BUY BUY 0.2\n BUY SELL -0.1\n SELL BUY -0.1\n SELL SELL 0.1",
    ],
)
def test_quadratic_costs(tmp_path, section):
    # All that is bought is sold, so the cost is −2x + (0.2 − 0.2 + 0.1)x²/2, least at x = 20.
    problem = newsvendor.read(tmp_path, INDEP.format("", 50, 60), core_with(section))
    assert optimum(problem) == pytest.approx(-20, rel=1e-6)


@pytest.mark.parametrize(
    "entries", ["BUY BUY -1", "BUY BUY 1\n BUY SELL 2\n SELL SELL 1", "BUY SELL 1"]
)
def test_a_non_convex_cost_is_refused(tmp_path, entries):
    with pytest.raises(InputError, match="not convex"):
        solved(newsvendor.read(tmp_path, core=core_with(f"QUADOBJ\n {entries}")))


def test_an_explicit_time_file_may_reorder_the_core(tmp_path):
    core = "NAME\nROWS\n L DEMAND\n N COST\n N SPARE\n L BUDGET\n L STOCK\nCOLUMNS\n"
    core += " SELL COST -3 STOCK 1\n SELL DEMAND 1 SPARE 9\n BUY COST 1 BUDGET 1\n BUY STOCK -1\n"
    core += "RHS\n BUDGET 100\nENDATA"
    time = "TIME\nPERIODS EXPLICIT\n NOW\n LATER\nROWS\n COST NOW\n BUDGET NOW\n STOCK LATER\n"
    time += " DEMAND LATER\nCOLUMNS\n SELL LATER\n BUY NOW\nENDATA"
    summary = solved(newsvendor.read(tmp_path, core=core, time=time)).summary()
    assert (summary["objective"], summary["first_stage"]) == (OPTIMUM, {"BUY": 30})


def three_stages(folder, sections, **options):
    """Buy at 1 or, a period later, at 1.2; then sell."""
    core = CORE.replace("    SELL      COST", " MORE COST 1.2 STOCK -1\n    SELL      COST")
    time = TIME.replace("    SELL", " MORE COST SOON\n    SELL")
    return newsvendor.read(folder, sections, core, time, **options)


@pytest.mark.parametrize(("period", "expected"), [("LATER", -30), ("SOON", 10 + 12 - 60)])
def test_the_period_says_when_a_value_becomes_known(tmp_path, period, expected):
    assert optimum(three_stages(tmp_path, DEMANDS.replace("LATER", period))) == pytest.approx(
        expected
    )


def test_a_block_s_name_may_recur_in_another_period(tmp_path):
    early = " BL B SOON .5\n MORE COST 0.5\n BL B SOON .5\n MORE COST 0.7\n"
    problem = three_stages(tmp_path, BLOCKS.format("", 10, 30) + early)
    assert (problem.tree.counts, optimum(problem)) == ((1, 2, 4), pytest.approx(18 - 60))


UNORDERED_TREE = """SCENARIOS
 SC A ROOT 0.25 NOW
    RHS DEMAND 10
 SC B A 0.5 SOON
    RHS DEMAND 30
 SC C A 0.25 LATER
    RHS DEMAND 12
"""


def test_scenarios_may_come_in_any_order(tmp_path):
    problem = three_stages(tmp_path, UNORDERED_TREE)
    assert (problem.tree.counts, problem.scenario_names) == ((1, 2, 3), ["A", "C", "B"])
    assert optimum(problem) == pytest.approx(12 + 0.6 * 18 - 3 * 20.5)


def test_a_sample_of_a_tree_keeps_each_node_s_own_children(tmp_path):
    problem = three_stages(tmp_path, UNORDERED_TREE, sample=40)
    demands = problem.values(2, np.arange(1600)).row_upper[:, 1].reshape(40, 40)
    assert {frozenset(row) for row in demands} == {frozenset({10, 12}), frozenset({30})}


@pytest.mark.parametrize(
    ("section", "law"),
    [
        ("NORMAL\n RHS DEMAND 50 LATER 25", stats.norm(50, 5)),
        ("UNIFORM\n RHS DEMAND 10 LATER 40", stats.uniform(10, 30)),
        ("LOGNORM\n RHS DEMAND 3 LATER 0.04", stats.lognorm(0.2, scale=np.exp(3))),
        ("NORMAL ADD\n RHS DEMAND 0 LATER 4", stats.norm(20, 2)),
    ],
)
def test_sampled_newsvendor_buys_the_critical_quantile(tmp_path, section, law):
    with pytest.raises(InputError, match="--sample"):
        solved(newsvendor.read(tmp_path, f"INDEP {section}"))
    summary = solved(newsvendor.read(tmp_path, f"INDEP {section}", sample=3000)).summary()
    assert law.cdf(summary["first_stage"]["BUY"]) == pytest.approx(2 / 3, abs=0.03)


def test_samples_follow_the_probabilities_and_the_seed(tmp_path):
    def demands(seed):
        section = "INDEP\n RHS DEMAND 0 0.8\n RHS DEMAND 1 0.2"
        problem = newsvendor.read(tmp_path, section, sample=4000, seed=seed)
        return problem.values(1, np.arange(4000)).row_upper[:, 1]

    assert demands(1).mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(demands(1), demands(1))
    assert not np.array_equal(demands(1), demands(2))


def test_probabilities_near_one_are_rescaled(tmp_path):
    with pytest.warns(InputWarning, match="line 3.*sum to 0.99"):
        assert optimum(newsvendor.read(tmp_path, DEMANDS.replace("0.5", "0.495"))) == OPTIMUM
    with warnings.catch_warnings(action="error"):
        assert optimum(newsvendor.read(tmp_path, DEMANDS.replace("0.5", "0.4999999"))) == OPTIMUM
