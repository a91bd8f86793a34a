"""linopy and PyPSA, against their own solves."""

import pandas as pd
import pytest

import distsp
from tests.support.running import summary_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]
CHANCES = pd.Series({"low": 0.2, "mid": 0.5, "high": 0.3}).rename_axis("case")


def shop(sense="max", kind="linear"):
    import linopy

    m, goods, sign = linopy.Model(), pd.RangeIndex(2, name="good"), 1 if sense == "max" else -1
    demand = pd.DataFrame([[3.3, 9.1], [7.7, 4.2], [12.4, 6.9]], CHANCES.index, goods).T
    order = m.add_variables(0, 50, coords=[goods], name="order", integer=kind == "integer")
    sold = m.add_variables(0, coords=[goods, CHANCES.index], name="sold", mask=demand != 9.1)
    fee = m.add_variables(CHANCES * 10, CHANCES * 10, name="fee")
    m.add_constraints(sold - order <= 0, name="stock", mask=demand != 9.1)
    m.add_constraints(sold <= demand, name="demand", mask=demand != 9.1)
    m.add_constraints(order.sum() <= 11.5, name="shelf")
    for k, case in enumerate(CHANCES.index):
        m.add_constraints(sold.sel(case=case).sum() <= 10.1 + k / 3, name=f"staff-{case}")
    gain = (CHANCES * ((pd.Series([3.1, 4.3], goods) * sold).sum("good") - fee)).sum() - order.sum()
    if kind == "quadratic":
        gain = gain - (order * order * 0.05).sum() - (sold * sold * (0.1 * CHANCES)).sum()
    m.add_objective(sign * gain, sense=sense)
    return m


@pytest.mark.parametrize(
    ("sense", "kind"), [("max", "linear"), ("min", "integer"), ("min", "quadratic")]
)
def test_a_linopy_model_gets_its_own_solution(sense, kind):
    ours, theirs = shop(sense, kind), shop(sense, kind)
    theirs.solve("highs", output_flag=False)
    result = distsp.solve(distsp.from_linopy(ours, CHANCES[::-1], dimension="case"), duals=True)
    assert result.objective == ours.objective.value == pytest.approx(theirs.objective.value)
    assert result.probabilities == pytest.approx(CHANCES.to_numpy())
    for name in theirs.variables:
        assert ours.solution[name].values == pytest.approx(
            theirs.solution[name].values, abs=1e-4, nan_ok=True
        )
    for name in theirs.constraints if kind != "integer" else ():
        assert ours.constraints[name].dual.values == pytest.approx(
            theirs.constraints[name].dual.values, abs=1e-4, nan_ok=True
        )


def test_what_ties_scenarios_together_is_named():
    model = shop()
    with pytest.raises(distsp.InputError, match="no variable has the dimension 'scenario'"):
        distsp.from_linopy(model)
    model.add_constraints(model["sold"].sum() <= 9, name="total")
    with pytest.raises(distsp.InputError, match="constraint total ties the scenarios"):
        distsp.from_linopy(model, dimension="case")


def assert_same_results(ours, theirs, has_prices=True):
    assert ours.objective == pytest.approx(theirs.objective)
    assert ours.objective_constant == pytest.approx(theirs.objective_constant)
    tables = [
        lambda n: n.generators.p_nom_opt,
        lambda n: n.links.p_nom_opt,
        lambda n: n.generators_t.p.reindex(columns=n.generators.index).fillna(0.0),
        lambda n: n.statistics.opex().sort_index(),
        *[lambda n: n.buses_t.marginal_price[n.buses.index]] * has_prices,
    ]
    for table in tables:
        assert table(ours).to_numpy() == pytest.approx(table(theirs).to_numpy(), rel=1e-6, abs=1e-5)


def with_quota(n, snapshots):
    wind = n.model["Generator-p"].sel(name="wind", snapshot=snapshots)
    n.model.add_constraints(wind <= 90, name="quota")


@pytest.mark.parametrize(
    "kind", [pytest.param("modular", marks=pytest.mark.long), "random capital"]
)
def test_a_network_gets_pypsas_own_results(kind):
    from tests.support.networks import network

    ours, theirs = (
        network(is_risky=kind == "modular", is_modular=kind == "modular") for _ in range(2)
    )
    for n in (ours, theirs) if kind == "random capital" else ():
        n.generators.loc[("gale", "wind"), "capital_cost"] = 99e3
    extra = {"extra_functionality": with_quota if kind == "modular" else None}
    theirs.optimize(log_to_console=False, **extra)
    distsp.solve(distsp.from_pypsa(ours, **extra), duals=True)
    assert_same_results(ours, theirs, has_prices=kind != "modular")


@pytest.mark.long
def test_a_network_file_with_a_risk_preference_on_3_ranks(tmp_path):
    import pypsa

    from tests.support.networks import network

    theirs, given, solved = network(is_risky=True), tmp_path / "given.nc", tmp_path / "solved.nc"
    theirs.export_to_netcdf(given)
    theirs.optimize(log_to_console=False)
    summary = summary_of(
        given, "--duals", f"-psolved={solved}", "-palpha=0.67", "-pomega=0.4", ranks=3
    )
    assert (summary["status"], summary["scenarios"]) == ("optimal", 5)
    assert_same_results(pypsa.Network(solved), theirs)
