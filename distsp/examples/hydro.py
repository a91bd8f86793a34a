"""Scheduling cascades of reservoirs, at the size of Salinger and Rockafellar's test problem.

The utility's data are not public, so the model and its numbers are our own. Each watershed is a
tree of reservoirs that serves one region's demand in four parts of the month. What its plants do
not generate is bought at a quadratic cost, and water that is left at the end has a concave value.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.examples.building import indexed, linear_stage, normal_rows
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Pattern, StageTemplate
from distsp.problem.tree import Lattice

LOADS = np.array([0.7, 0.9, 1.1, 1.3])  # in the parts of a month
BRANCHING_MONTHS = (1, 5, 8)  # from 0
PRICE, PRICE_GROWTH = 20.0, 60.0  # of a first unit of power, and by the time all demand is bought
WATER_VALUE, LEAST_STORAGE, FIRST_STORAGE = 30.0, 0.1, 0.6
WETNESS, PERSISTENCE, LOCAL_NOISE = 0.35, 0.9, 0.15


class _Rivers:
    def __init__(self, reservoirs: int, plants: int, watersheds: int, seed: int) -> None:
        random, numbers = np.random.default_rng([seed, 0]), np.arange(reservoirs)
        self.sheds = numbers * watersheds // reservoirs
        mouths = np.searchsorted(self.sheds, self.sheds, side="right") - 1
        below = np.minimum(numbers + random.integers(1, 5, reservoirs), mouths)
        self.below = np.where(numbers == mouths, -1, below)
        self.inflow = random.uniform(2, 10, reservoirs)
        self.plants = np.arange(plants) * reservoirs // plants
        self.power = random.uniform(0.3, 1.2, plants)
        flow, self.energy = self.inflow.copy(), np.bincount(self.plants, self.power, reservoirs)
        for upper in numbers[self.below >= 0]:
            flow[self.below[upper]] += flow[upper]
        for upper in numbers[self.below >= 0][::-1]:
            self.energy[upper] += self.energy[self.below[upper]]
        self.capacity = self.inflow * random.uniform(1, 8, reservoirs) + 0.3 * flow
        self.turbines = flow[self.plants] * random.uniform(1.2, 1.8, plants) / len(LOADS)
        output = np.bincount(self.sheds[self.plants], self.power * flow[self.plants], watersheds)
        self.demand = np.outer(1.4 * np.maximum(output, 1.0), LOADS / len(LOADS)).ravel()


def hydro(
    months: int = 24,
    reservoirs: int = 94,
    plants: int = 60,
    watersheds: int = 4,
    branching: int = 3,
    seed: int = 0,
) -> CompiledProblem:
    if not watersheds <= reservoirs >= plants:
        raise InputError(
            "example:hydro needs at least as many reservoirs as plants and as watersheds"
        )
    rivers = _Rivers(reservoirs, plants, watersheds, seed)
    tree = Lattice.uniform([branching if t in BRANCHING_MONTHS else 1 for t in range(1, months)])

    def wetness(t: int, nodes: Ints) -> Floats:
        if not t:
            return np.zeros(len(nodes))
        shock = (
            WETNESS * normal_rows(seed, t, nodes, 1 + reservoirs)[:, 0] * (t in BRANCHING_MONTHS)
        )
        return PERSISTENCE * wetness(t - 1, tree.parents(t, nodes)) + shock

    def node_data(t: int, nodes: Ints) -> dict[str, Floats]:
        local = LOCAL_NOISE * normal_rows(seed, t, nodes, 1 + reservoirs)[:, 1:]
        inflow = rivers.inflow * _season(t) * np.exp(wetness(t, nodes)[:, None] + local)
        return dict.fromkeys(("row_lower", "row_upper"), inflow)

    return CompiledProblem(
        "hydro", [_month(rivers, t, t == months - 1) for t in range(months)], tree, node_data
    )


def _season(t: int) -> float:
    return 1 + 0.7 * float(np.sin(2 * np.pi * t / 12))


def _month(rivers: _Rivers, t: int, is_last: bool) -> StageTemplate:
    """Columns are storages, spills, turbine releases and purchases."""
    count, parts, plants = len(rivers.inflow), len(LOADS), len(rivers.plants)
    lakes = np.arange(count)
    loads = np.arange(len(rivers.demand))
    sources = np.repeat(rivers.plants, parts)
    width = 2 * count + len(sources) + len(loads)
    stores = t * width + lakes
    releases, bought = np.split(t * width + np.arange(count, width), [count + len(sources)])
    origins = np.append(lakes, sources)
    flows_on = rivers.below[origins] >= 0
    regions = rivers.sheds[sources] * parts + np.tile(np.arange(parts), plants)
    inflow = rivers.inflow * _season(t) + (t == 0) * FIRST_STORAGE * rivers.capacity
    demand = rivers.demand * (1 + 0.2 * np.cos(2 * np.pi * (t - 7) / 12))
    value = WATER_VALUE * rivers.energy
    stage = linear_stage(
        f"month{t + 1}",
        [
            (indexed(f"storage{t + 1}", count), -1.5 * value * is_last, rivers.capacity, False),
            (indexed(f"spill{t + 1}", count), 0.0, np.inf, False),
            (
                indexed(f"turbine{t + 1}", plants, parts),
                0.0,
                np.repeat(rivers.turbines, parts),
                False,
            ),
            (indexed(f"purchase{t + 1}", len(loads) // parts, parts), PRICE, np.inf, False),
        ],
        [
            (indexed(f"water{t + 1}", count), inflow, inflow),
            (indexed(f"power{t + 1}", len(loads)), demand, np.inf),
        ],
        [
            *[(lakes, stores - width, -1.0)] * bool(t),
            *((lakes, stores, 1.0), (origins, releases, 1.0)),
            (rivers.below[origins[flows_on]], releases[flows_on], -1.0),
            *(
                (count + regions, releases[count:], np.repeat(rivers.power, parts)),
                (count + loads, bought, 1.0),
            ),
        ],
        **dict.fromkeys(("row_lower", "row_upper") if t else (), lakes),
    )
    curved, hessian = bought, PRICE_GROWTH / rivers.demand
    if is_last:
        curved, hessian = np.append(stores, curved), np.append(value / rivers.capacity, hessian)
    lower = np.append(LEAST_STORAGE * rivers.capacity, np.zeros(width - count))
    template = stage.template._replace(lower=lower, hessian=hessian)
    return replace(stage, template=template, hessian=Pattern(curved, curved))
