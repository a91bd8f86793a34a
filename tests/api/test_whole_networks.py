"""Networks whose model is not that of their scenarios apart, with PyPSA's own values."""

import pandas as pd
import pytest

import distsp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]
CHANCES = {"dry": 0.2, "usual": 0.5, "wet": 0.3}


def town(loads, chances=CHANCES, **gas):
    """Gas costs 70 a unit, and load that is shed 900."""
    import pypsa

    n = pypsa.Network(snapshots=range(len(loads)))
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=pd.Series(loads, n.snapshots, float))
    n.add("Generator", "shed", bus="town", marginal_cost=900, p_nom=1, p_max_pu=1e4)
    n.add("Generator", "gas", bus="town", **{"marginal_cost": 70} | gas)
    if chances:
        n.set_scenarios(chances)
    return n


def built(**more):
    return {"p_nom_extendable": True, "capital_cost": 50} | more


def objective_of(n, **keywords):
    return distsp.solve(distsp.from_pypsa(n, **keywords), gap=1e-7).objective


def test_a_big_m_comes_from_the_loads_of_all_scenarios():
    n = town([1, 1], **built(committable=True, p_min_pu=0.4))
    n.loads_t.p_set.iloc[:] *= [400, 300, 5]
    assert objective_of(n) == pytest.approx(54_900)


def test_a_cap_on_expected_output_is_refused_by_name():
    def cap(n, snapshots):
        weights = pd.Series(CHANCES).rename_axis("scenario").to_xarray()
        n.model.add_constraints((weights * n.model["Generator-p"]).sum() <= 9, name="mean cap")

    with pytest.raises(distsp.InputError, match="constraint mean cap ties the scenarios"):
        objective_of(town([5], **built()), extra_functionality=cap)


def test_a_later_window_starts_from_the_earlier_one_and_keeps_its_results():
    n = town([10, 10, 150, 150], p_nom=200, ramp_limit_up=0.1)
    distsp.solve(distsp.from_pypsa(n, snapshots=n.snapshots[:2]), duals=True)
    prices = n.buses_t.marginal_price.copy()
    assert objective_of(n, snapshots=n.snapshots[2:]) == pytest.approx(203_600)
    assert n.generators_t.p["wet", "gas"].tolist() == pytest.approx([10, 10, 30, 50])
    assert n.buses_t.marginal_price.equals(prices) and prices.any(axis=None)


def test_the_objectives_constant_is_weighted_by_probability():
    n = town([100], **built())
    n.generators.loc[("dry", "gas"), "p_nom"] = 5
    objective_of(n, include_objective_constant=True)
    assert n.objective_constant == pytest.approx(0.2 * 5 * 50)


def test_a_users_own_table_counts_and_is_kept():
    n = town([100] * 3, **built())
    caps = n.generators_t["cap"] = pd.DataFrame(60.0, n.snapshots, list(CHANCES))

    def capped(_, snapshots):  # on the network of the program, and not on its argument
        for scenario, cap in n.generators_t["cap"].items():
            gas = n.model["Generator-p"].sel(scenario=scenario, name="gas", drop=True)
            n.model.add_constraints(gas <= cap.to_xarray(), name=f"cap-{scenario}")

    assert objective_of(n, extra_functionality=capped) == pytest.approx(123_600)
    assert n.generators_t["cap"].equals(caps)


def test_a_network_without_scenarios_has_one():
    n = town([50], None, **built(capital_cost=30, marginal_cost=20))
    result = distsp.solve(distsp.from_pypsa(n), duals=True)
    assert (result.scenarios, result.objective) == (1, pytest.approx(2500))
    assert result.first_stage == pytest.approx({"Generator-p_nom[gas]": 50})
    assert n.buses_t.marginal_price.loc[0, "town"] == pytest.approx(50)


def test_what_pypsa_refuses_is_refused_and_leaves_the_network_as_it_was():
    n = town([50], **built())
    objective_of(n)
    model, objective = n.model, n.objective
    assert objective_of(n, write_back=False) == pytest.approx(objective) and n.model is model
    n.generators["bus"] = "nowhere"
    with pytest.raises(distsp.InputError, match="buses which are not defined"):
        objective_of(n)
    assert (n.model, n.objective) == (model, objective)
