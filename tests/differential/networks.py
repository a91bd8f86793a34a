"""Seeded PyPSA networks, over all its components and the options of its solve."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pypsa

# Each trait's probability.
TRAITS = {
    "scenarios": 0.88,
    "lines": 0.5,
    "transformers": 0.2,
    "links": 0.5,
    "processes": 0.2,
    "stores": 0.4,
    "storage units": 0.4,
    "committable": 0.3,
    "linearized": 0.08,
    "modular": 0.2,
    "maintenance": 0.08,
    "ramps": 0.35,
    "periods": 0.2,
    "global constraints": 0.4,
    "losses": 0.2,
    "risk": 0.25,
    "quadratic": 0.08,
    "window": 0.2,
    "static by scenario": 0.6,
    "impossible scenario": 0.08,
    "extra functionality": 0.3,
    "no shedding": 0.1,
}
STATIC_BY_SCENARIO = (
    *("marginal_cost", "capital_cost", "efficiency", "p_nom", "p_nom_max", "e_initial", "s_nom"),
    *("ramp_limit_up", "start_up_cost", "max_hours", "constant", "co2_emissions", "x", "fom_cost"),
)


class DrawnNetwork:
    """`network` and `keywords` are the arguments of a solve, and `solver` is for PyPSA's."""

    def __init__(self, seed):
        self._random = random = np.random.default_rng([seed, 1])
        self.traits = traits = {name for name, chance in TRAITS.items() if random.random() < chance}
        if "scenarios" not in traits:
            traits -= {"risk", "static by scenario", "impossible scenario"}
        self.solver = {"log_to_console": False, "mip_rel_gap": 1e-6, "time_limit": 60}
        if "quadratic" in traits:  # on which HiGHS often cycles
            self.solver = {"solver_name": "scip", "limits/time": 60, "limits/gap": 1e-7}
            self.solver["display/verblevel"] = 0
            traits -= {"committable", "modular", "maintenance"}
        self.network, self.keywords = pypsa.Network(), {}
        self.keywords["include_objective_constant"] = self._maybe()
        self._add_time()
        self._add_buses()
        self._add_generators()
        self._add_branches()
        self._add_storage()
        if "global constraints" in traits:
            self._add_global_constraints()
        if "scenarios" in traits:
            self._add_scenarios()
        if "window" in traits:
            self.keywords["snapshots"] = self.network.snapshots[2:]
        if "extra functionality" in traits:
            self.keywords["extra_functionality"] = self._pick(EXTRAS)

    def solve_first_window(self):
        """PyPSA's later windows start from the results of the earlier ones."""
        if "window" in self.traits:
            n = self.network
            with suppress(Exception):  # the later window then meets the same refusal
                n.optimize(**self.keywords | {"snapshots": n.snapshots[:2]}, **self.solver)

    def _maybe(self, chance=0.5):
        return bool(self._random.random() < chance)

    def _pick(self, items):
        return items[self._random.integers(len(items))]

    def _between(self, low, high):
        return round(self._random.uniform(low, high), 3)

    def _series(self, low, high):
        snapshots = self.network.snapshots
        return pd.Series(self._random.uniform(low, high, len(snapshots)).round(3), snapshots)

    def _capacity(self, name, cost):
        """Fixed, or extendable from something that may be there already."""
        found = {name: self._between(30, 120)}
        if self._maybe(0.65):
            found = {name: found[name] * self._maybe(0.4), f"{name}_extendable": True}
            found |= {"capital_cost": cost * self._between(0.5, 2)}
            if self._maybe(0.6) or "losses" in self.traits:
                found[f"{name}_max"] = self._between(150, 400)
            if "modular" in self.traits and self._maybe():
                found |= {name: 0.0, f"{name}_mod": self._pick([10.0, 25.0])}
                found[f"{name}_max"] = 400.0
        if "periods" in self.traits and self._maybe():
            found |= {
                "build_year": self._pick([2020, 2030, 2040]),
                "lifetime": self._pick([15, 40]),
            }
        return found

    def _operation(self):
        found = {}
        if "committable" in self.traits and self._maybe(0.6):
            found = {"committable": True, "p_min_pu": self._between(0.1, 0.4)}
            found |= {"start_up_cost": self._between(0, 300), "stand_by_cost": self._between(0, 50)}
            found |= {"min_up_time": self._pick([0, 2]), "up_time_before": self._pick([0, 3])}
            found |= {"min_down_time": self._pick([0, 2]), "shut_down_cost": self._between(0, 90)}
        if "ramps" in self.traits and self._maybe(0.7):
            found |= {f"ramp_limit_{way}": self._between(0.1, 0.6) for way in ("up", "down")}
        if "maintenance" in self.traits and self._maybe():
            found |= {"maintainable": True, "maintenance_duration": 2, "p_nom_max": 400.0}
        if "quadratic" in self.traits:
            found["marginal_cost_quadratic"] = self._between(0.01, 0.2)
        return found

    def _add_time(self):
        n = self.network
        n.set_snapshots(pd.date_range("2030-01-01", periods=self._pick([4, 5, 6]), freq="h"))
        if "periods" in self.traits:
            n.set_investment_periods([2030, 2040])
            n.investment_period_weightings["objective"] = [1.0, 0.7]
            n.investment_period_weightings["years"] = [10, 10]
            self.keywords["multi_investment_periods"] = True
        n.snapshot_weightings["objective"] = self._series(1, 3)
        self.keywords["linearized_unit_commitment"] = "linearized" in self.traits

    def _add_buses(self):
        n, self._buses = self.network, [f"bus {b}" for b in range(self._pick([2, 3, 4]))]
        n.add("Carrier", ["AC", "wind", "gas", "shed"], co2_emissions=[0, 0, 0.2, 0])
        if "periods" in self.traits and self._maybe():
            n.carriers.loc["wind", "max_growth"] = self._between(40, 120)
        n.add("Bus", self._buses, carrier="AC", v_nom=20.0)
        for bus in self._buses:
            n.add("Load", f"load {bus}", bus=bus, p_set=self._series(10, 100))

    def _add_generators(self):
        n = self.network
        for bus in self._buses:
            wind = self._capacity("p_nom", 90) | {"p_max_pu": self._series(0, 1)}
            n.add("Generator", f"wind {bus}", bus=bus, carrier="wind", **wind)
            gas = {"marginal_cost": self._between(40, 90), "efficiency": self._between(0.3, 0.6)}
            gas = self._operation() | self._capacity("p_nom", 50) | gas
            n.add("Generator", f"gas {bus}", bus=bus, carrier="gas", **gas)
            if "no shedding" not in self.traits:
                shed = {"p_nom": 1.0, "p_max_pu": 1e4, "marginal_cost": self._between(500, 900)}
                n.add("Generator", f"shed {bus}", bus=bus, carrier="shed", **shed)
                n.add("Generator", f"dump {bus}", bus=bus, carrier="shed", sign=-1, **shed)

    def _add_branches(self):
        n, buses = self.network, self._buses
        ring = [{"bus0": a, "bus1": b} for a, b in zip(buses, buses[1:] + buses[:1], strict=True)]
        for k, ends in enumerate(ring if "lines" in self.traits else []):
            line = {"x": self._between(0.1, 0.5), "r": self._between(0.02, 0.2), "length": 30.0}
            n.add("Line", f"line {k}", carrier="AC", **ends, **line, **self._capacity("s_nom", 20))
        if "transformers" in self.traits:
            size = self._capacity("s_nom", 15) | {"s_nom": 60.0}
            n.add("Transformer", "transformer", x=0.1, r=0.01, **self._pick(ring), **size)
        if "losses" in self.traits:
            self.keywords["transmission_losses"] = self._pick(
                [{"mode": "tangents", "segments": 2}, {"mode": "secants", "atol": 2.0}]
            )
        for k in range(2 * ("links" in self.traits)):
            link = self._pick(ring) | self._operation() | self._capacity("p_nom", 20)
            link |= {"efficiency": self._series(0.7, 1), "marginal_cost": self._between(0, 3)}
            if self._maybe(0.3):
                link |= {"bus2": self._pick(buses), "efficiency2": 0.1}
                link["efficiency"] *= 0.8
            n.add("Link", f"link {k}", carrier="AC", length=40.0, **link)
        if "processes" in self.traits:
            process = self._pick(ring) | self._operation() | self._capacity("p_nom", 20)
            n.add("Process", "process", carrier="AC", rate0=-1.0, rate1=0.9, **process)

    def _add_storage(self):
        n = self.network
        if "stores" in self.traits:
            store = {"e_cyclic": self._maybe(), "e_initial": self._between(0, 10)}
            store |= {"standing_loss": self._between(0, 0.05), **self._capacity("e_nom", 8)}
            n.add("Store", "store", bus=self._pick(self._buses), carrier="AC", **store)
        if "storage units" in self.traits:
            unit = {"cyclic_state_of_charge": self._maybe(), "max_hours": self._between(1, 4)}
            unit |= {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "marginal_cost": 1.0}
            unit |= {"inflow": self._series(0, 20), "spill_cost": 2.0} if self._maybe() else {}
            unit |= self._capacity("p_nom", 30)
            n.add("StorageUnit", "dam", bus=self._pick(self._buses), carrier="AC", **unit)

    def _add_global_constraints(self):
        kinds = {
            "primary_energy": ("co2_emissions", 200),
            "operational_limit": ("gas", 400),
            "tech_capacity_expansion_limit": ("wind", 150),
            "transmission_volume_expansion_limit": ("AC", 4000),
            "transmission_expansion_cost_limit": ("AC", 2000),
        }
        for kind, (attribute, size) in kinds.items():
            if self._maybe(0.35):
                limit = {"type": kind, "sense": "<=", "constant": size * self._between(0.5, 2)}
                self.network.add("GlobalConstraint", kind, carrier_attribute=attribute, **limit)

    def _add_scenarios(self):
        n, random = self.network, self._random
        chances = random.uniform(0.2, 1, self._pick([2, 3, 4, 5, 7]))
        chances[-1] *= "impossible scenario" not in self.traits
        n.set_scenarios({f"case {s}": it for s, it in enumerate(chances / chances.sum())})
        levels = np.repeat(random.choice([0.03, 0.7, 1, 1.6], len(chances)), len(self._buses))
        n.loads_t.p_set.iloc[:] *= levels * random.uniform(0.8, 1.2, n.loads_t.p_set.shape)
        n.generators_t.p_max_pu.iloc[:] *= random.uniform(0.3, 1, n.generators_t.p_max_pu.shape)
        for component in n.components if "static by scenario" in self.traits else ():
            table = component.static
            for column in table.columns.intersection(STATIC_BY_SCENARIO):
                if self._maybe(0.3) and not (column == "p_nom" and "modular" in self.traits):
                    table[column] *= random.uniform(0.7, 1, len(table))
        if "risk" in self.traits:
            n.set_risk_preference(self._between(0.3, 0.9), self._pick([0.0, 0.3, 0.7, 1.0]))


def gas_output(n):
    return n.model["Generator-p"].sel(name="gas bus 0", drop=True)


def cap_in_every_scenario(n, snapshots):
    n.model.add_constraints(gas_output(n).sum("snapshot") <= 30 * len(snapshots), name="cap")


def caps_from_a_loop(n, snapshots):
    for k, scenario in enumerate(n.scenarios):
        own = gas_output(n).sel(scenario=scenario, drop=True)
        n.model.add_constraints(own <= 20 + 10 * k, name=f"cap-{scenario}")


def cap_in_the_last_scenario(n, snapshots):
    own = gas_output(n).isel(scenario=-1) if n.has_scenarios else gas_output(n)
    n.model.add_constraints(own.sum() <= 15 * len(snapshots), name="cap")


def cap_from_all_loads(n, snapshots):
    n.model.add_constraints(gas_output(n) <= n.loads_t.p_set.to_numpy().mean() / 2, name="cap")


def contract_bought_ahead(n, snapshots):
    contract = n.model.add_variables(0, name="contract")
    n.model.add_constraints(gas_output(n).sum("snapshot") - contract <= 0, name="delivery")
    n.model.add_objective(n.model.objective.expression + 4 * contract, overwrite=True)


def cap_on_all_scenarios_together(n, snapshots):
    n.model.add_constraints(gas_output(n).sum() <= 500, name="joint cap")


EXTRAS = [
    cap_in_every_scenario,
    caps_from_a_loop,
    cap_in_the_last_scenario,
    cap_from_all_loads,
    contract_bought_ahead,
    cap_on_all_scenarios_together,
]
