"""Which type of aircraft flies each leg of a daily schedule, before the bookings are known.

It follows Sherali and Zhu, Two-stage fleet assignment model considering stochastic passenger
demands, without their second choice of a type. The first stage is a flow of each type through time,
and the second sells seats on itineraries of one or two legs. It is a maximum.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import distsp

SEATS, HOURLY_COST, FLEET_SHARE = (70, 120, 180, 250), (2600, 3700, 5000, 6900), 0.3
TURNAROUND = 0.6  # hours


def problem(aircraft: int = 20, spokes: int = 12, scenarios: int = 40, seed: int = 0) -> Any:
    random, legs = np.random.default_rng(seed), list[tuple[int, int, float, float]]()
    hours = np.append(0.0, random.uniform(0.8, 2.2, spokes))
    for _ in range(aircraft):  # each leg has its airports and its times; the hub is airport 0
        now = random.uniform(5, 9)
        for spoke in random.integers(1, spokes + 1, 3).tolist():
            for origin, end in ((0, spoke), (spoke, 0)):
                legs.append((origin, end, now, now + hours[spoke] + TURNAROUND))
                now = legs[-1][3] + random.uniform(0.01, 0.4)
    trips = [[k] for k in range(len(legs))]
    for (k, first), (j, second) in ((a, b) for a in enumerate(legs) for b in enumerate(legs)):
        if first[1] == second[0] == 0 and first[0] != second[1] and 0 < second[2] - first[3] < 1:
            trips.append([k, j])
    flown = np.array([leg[3] - leg[2] - TURNAROUND for leg in legs])
    fares = [(40 + 35 * flown[trip].sum()) * random.uniform(0.8, 1.3) for trip in trips]
    mean = np.array([100 if len(trip) == 1 else 9 for trip in trips])
    mean = mean * random.lognormal(0, 0.4, len(trips))
    demands = mean * random.lognormal(0, 0.15, (scenarios, 1))
    demands = np.round(demands * random.lognormal(0, 0.35, demands.shape))
    events = sorted(
        (leg[e], leg[2 + e], k, 2 * e - 1) for k, leg in enumerate(legs) for e in (0, 1)
    )

    def build(demand: list[float]) -> distsp.Scenario:
        m, types = pyo.ConcreteModel(), range(len(SEATS))
        m.flies = pyo.Var(range(len(legs)), types, within=pyo.Binary)
        m.overnight = pyo.Var(range(spokes + 1), types, bounds=(0, None))
        m.waiting = pyo.Var(range(len(events)), types, bounds=(0, None))
        m.sold = pyo.Var(range(len(trips)), bounds=lambda _, i: (0, demand[i]))
        m.rows = pyo.ConstraintList()
        for f in types:
            m.rows.add(sum(m.overnight[:, f]) <= round(FLEET_SHARE * aircraft))
            ground = {airport: m.overnight[airport, f] for airport, *_ in events}
            for e, (airport, _, k, change) in enumerate(events):
                m.rows.add(m.waiting[e, f] == ground[airport] + change * m.flies[k, f])
                ground[airport] = m.waiting[e, f]
            for airport, left in ground.items():
                m.rows.add(left == m.overnight[airport, f])
        for k in range(len(legs)):
            m.rows.add(sum(m.flies[k, :]) == 1)
            aboard = sum(m.sold[i] for i, trip in enumerate(trips) if k in trip)
            m.rows.add(aboard <= sum(SEATS[f] * m.flies[k, f] for f in types))
        costs = sum(HOURLY_COST[f] * flown[k] * m.flies[k, f] for k, f in m.flies)
        revenue = sum(fare * m.sold[i] for i, fare in enumerate(fares))
        m.profit = pyo.Objective(expr=revenue - costs, sense=pyo.maximize)
        return distsp.Scenario(m, stages=[[m.flies, m.overnight, m.waiting]])

    return distsp.from_scenarios(build, demands.tolist())
