"""A small stochastic PyPSA network whose optimum and prices are unique."""

import numpy as np
import pandas as pd
import pypsa


def network(is_risky=False, is_modular=False):
    random, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=6, freq="4h"))
    n.snapshot_weightings["objective"] = 1460.0
    n.add("Carrier", ["AC", "gas"], co2_emissions=[0, 0.2])
    n.add("Bus", ["north", "south"], carrier="AC")
    n.add(
        "Load",
        ["town", "city"],
        bus=["north", "south"],
        p_set=pd.DataFrame(1.0, n.snapshots, ["town", "city"]),
    )
    growing = {"p_nom_extendable": True}
    n.add(
        "Generator",
        "wind",
        bus="north",
        capital_cost=131e3,
        p_nom=5,
        p_max_pu=pd.Series(1.0, n.snapshots),
        **growing,
    )
    n.add(
        "Generator",
        "gas",
        bus="south",
        carrier="gas",
        capital_cost=47e3,
        marginal_cost=71,
        p_nom_mod=40.0 * is_modular,
        **growing,
    )
    n.add(
        "Generator",
        ["shed 1", "shed 2"],
        bus=["north", "south"],
        p_nom=999,
        marginal_cost=[610, 730],
    )
    n.add("Link", "cable", bus0="north", bus1="south", efficiency=0.93, capital_cost=9e3, **growing)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=1e3)
    n.set_scenarios({"calm": 0.15, "dull": 0.2, "fair": 0.3, "fresh": 0.1, "gale": 0.25})
    n.loads_t.p_set.iloc[:] = random.uniform(50, 150, n.loads_t.p_set.shape)
    n.generators_t.p_max_pu.iloc[:] = random.uniform(0.05, 0.9, n.generators_t.p_max_pu.shape)
    n.generators.loc[("calm", "gas"), "marginal_cost"] = 97
    if is_risky:
        n.set_risk_preference(alpha=0.67, omega=0.4)
    return n
