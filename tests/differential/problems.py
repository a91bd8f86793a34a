"""Random problems in tame units, their exact optima, and the same problems in wild units."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

import distsp
from tests.differential import exact

WILD_UNITS, MILD_UNITS = (-4, 7), (-1, 2)  # powers of ten; mild ones may escape being scaled
PENALTIES = 3, 9
LIMITS = ("lower", "upper", "row_lower", "row_upper")


@dataclass
class Level:
    """One stage. Each array but `integer` has a row a node."""

    parents: np.ndarray
    chances: np.ndarray  # given the parent
    integer: np.ndarray
    cost: np.ndarray
    constant: np.ndarray
    matrix: np.ndarray
    link: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


class Drawn:
    """`optimum` is in tame units and minimised: +inf if infeasible, and −inf if unbounded."""

    def __init__(self, seed):
        self.seed = seed
        self._random = np.random.default_rng([15, seed])
        while True:
            with suppress(exact.TooHard):  # the few with many integers are drawn again
                self._draw()
                return

    def _draw(self):
        random = self._random
        odds = {"independent": 0.5, "integer": 0.35, "penalty": 0.6, "rare": 0.2, "zero": 0.1}
        odds |= {"constant": 0.15, "near zero": 0.15, "cvar": 0.25, "maximize": 0.3}
        odds |= {"far bounds": 0.15, "big-M rows": 0.15, "open": 0.25, "disturbed": 0.3}
        odds |= {"mild": 0.15, "fixed recourse": 0.3}
        self.traits = {name for name, chance in odds.items() if random.random() < chance}
        self.cvar = None
        if "cvar" in self.traits:
            self.cvar = float(random.choice([0.3, 0.5, 1])), float(random.choice([0, 0.5, 0.9]))
        self.levels, point = [], np.zeros((1, 0))
        stages = int(random.choice([2, 2, 3, 3, 4]))
        for t in range(stages):
            level, point = self._level(t, {2: 7, 3: 3, 4: 2}[stages], point)
            self.levels.append(level)
        value = self._exact_optimum()
        if "near zero" in self.traits and abs(value) < 1e4:
            self.levels[0].constant -= float(value) - random.choice([0, 1e-7, 1e-3])
            value = self._exact_optimum()
        self.optimum = float(value)
        self.sign = -1 if "maximize" in self.traits else 1
        self.cost_unit = float(self._units(()))
        self.column_units = [
            np.where(s.integer, 1, self._units(len(s.integer))) for s in self.levels
        ]
        self.row_units = [self._units(level.matrix.shape[1]) for level in self.levels]

    def wild(self):
        """A column in wild units is its tame value times its unit, and so is a row."""
        stages, before = [], np.zeros(0)
        for level, own, rows in zip(self.levels, self.column_units, self.row_units, strict=True):
            arrays = {
                "cost": self.sign * self.cost_unit * level.cost / own,
                "constant": self.sign * self.cost_unit * level.constant,
                "matrix": level.matrix * rows[:, None] / own,
                **{n: getattr(level, n) * (rows if "row" in n else own) for n in LIMITS},
            }
            if stages:
                arrays |= {"link": level.link * rows[:, None] / before}
                arrays |= {"probabilities": level.chances, "parents": level.parents}
            if stages and "independent" in self.traits:
                first = level.parents == 0
                arrays = {name: data[first] for name, data in arrays.items() if name != "parents"}
            stages.append(distsp.StageArrays(integer=level.integer, **arrays))
            before = own
        return distsp.from_arrays(stages, maximize=self.sign < 0)

    def audit(self, result):
        """The worst miss of a limit by the result's policy, and its cost, both in tame units."""
        nodes, worst, totals = np.arange(len(self.levels[-1].parents)), 0.0, 0.0
        probabilities, columns = 1.0, [np.zeros((len(nodes), 0))]
        for t, units in enumerate(self.column_units, 1):
            values = [result.values(f"x{t}[{j}]") for j in range(len(units))]
            columns.append(np.column_stack(values) / units)
        for t, level in reversed(list(enumerate(self.levels))):
            x, before = columns[t + 1], columns[t]
            terms = np.concatenate([level.matrix, level.link], axis=2)[nodes]
            terms = terms * np.hstack([x, before])[:, None]
            for values, sizes, lower, upper in (
                (x, abs(x), level.lower, level.upper),
                (terms.sum(2), abs(terms).sum(2), level.row_lower, level.row_upper),
            ):
                misses = np.maximum(lower[nodes] - values, values - upper[nodes]) - 1e-8 * sizes
                worst = max(worst, misses.max(initial=0), (x[:, level.integer] % 1).max(initial=0))
            totals = totals + (level.cost[nodes] * x).sum(axis=1) + level.constant[nodes]
            probabilities, nodes = probabilities * level.chances[nodes], level.parents[nodes]
        weight, level = self.cvar or (0, 0)
        excess = np.maximum(totals - totals[:, None], 0) @ probabilities
        tail = (totals + excess / (1 - level))[probabilities > 0].min()
        return worst, (1 - weight) * probabilities @ totals + weight * tail

    def _units(self, shape):
        powers = MILD_UNITS if "mild" in self.traits else WILD_UNITS
        return 10 ** self._random.uniform(*powers, shape)

    def _level(self, t, most_children, before):
        """Built around a point that is feasible, unless the stage is then disturbed."""
        random, traits = self._random, self.traits
        is_independent = "independent" in traits
        children = random.integers(1 + (t == 1), most_children + 1, len(before))
        children = np.full(len(before), children[0]) if is_independent else children
        parents = np.repeat(np.arange(len(before)), children if t else 1)
        count = (parents == 0).sum() if is_independent else len(parents)
        n, m = int(random.integers(1, 5)), int(random.integers(1, 4))

        def numbers(low, high, shape, is_random):
            drawn = random.uniform(low, high, (count if is_random else 1, *shape)).round(1)
            return np.repeat(drawn, 1 if is_random else count, axis=0)

        def is_random(chance):
            return random.random() < chance and "fixed recourse" not in traits

        def entries(width):
            is_present = random.random((m, width)) < 0.65
            return numbers(-3, 3, (m, width), is_random(0.35)) * is_present

        integer = (random.random(n) < (0.5 if t < 2 else 0.2)) & ("integer" in traits)
        point = numbers(0, 6, (n,), not is_independent)
        point = np.where(integer, point.round() % random.choice([2, 7], n), point)
        is_open = ~integer & (random.random(n) < (0.6 if "open" in traits else 0.3))
        lower = np.where(
            is_open & (random.random(n) < 0.3) & ("open" in traits), -np.inf, 0 * point
        )
        room = np.where(integer, np.maximum(point.max(0), 1), numbers(6, 20, (n,), is_random(0.5)))
        upper = np.where(is_open, np.inf, room)
        cost = numbers(-4, 6, (n,), is_random(0.5))
        cost = np.where(is_open & ("open" not in traits), abs(cost), cost)
        if "far bounds" in traits:
            upper = np.where(is_open & (cost > 0).all(0), 10.0 ** random.integers(6, 11), upper)
        matrix, link = entries(n), entries(before.shape[1])
        activity = np.einsum("kij,kj->ki", matrix, point)
        activity += np.einsum("kij,kj->ki", link, before[parents[:count]])
        if "disturbed" in traits:
            activity += numbers(-6, 6, (m,), True)
        sides = random.choice(["≥", "≤", "=", "both"], m, p=[0.35, 0.35, 0.2, 0.1])
        slack = (sides != "=") * numbers(0, 4, (m,), True)
        row_lower = np.where(sides == "≤", -np.inf, activity - slack).round(2)
        row_upper = np.where(sides == "≥", np.inf, activity + slack).round(2)
        constant = numbers(-5, 5, (), random.random() < 0.3) * (random.random() < 0.3)
        constant += ("constant" in traits) * random.choice([-1, 1]) * 10.0 ** random.integers(4, 12)
        arrays = cost, constant, matrix, link, lower, upper, row_lower, row_upper
        level = Level(parents, self._chances(parents[:count]), integer, *arrays)
        if "big-M rows" in traits and t < 2 and len(switched := np.flatnonzero(~integer)):
            self._add_switch(level, switched[0])
        if "penalty" in traits:
            self._add_penalties(level, sides)
        point = np.pad(point, [(0, 0), (0, len(level.integer) - n)])
        for name, data in vars(level).items():
            if name not in ("parents", "integer"):
                setattr(level, name, data[np.arange(len(parents)) % count])
        return level, point[np.arange(len(parents)) % count]

    def _chances(self, parents):
        random, weights = self._random, self._random.uniform(0.1, 1, len(parents))
        is_later = np.diff(parents, prepend=-1) == 0
        for trait, factor in (("rare", 10.0 ** -random.integers(4, 11)), ("zero", 0.0)):
            if trait in self.traits:
                weights[is_later & (random.random(len(parents)) < 0.4)] *= factor
        # Exact in binary, so that they sum to exactly one.
        chances = np.round(weights / np.bincount(parents, weights)[parents] * 2**50) / 2**50
        chances[~is_later] += 1 - np.bincount(parents, chances)
        return chances

    def _add_switch(self, level, column):
        """The column stays at or below zero unless a binary is paid for."""
        _add_column(level, self._random.uniform(1, 20, ()).round(1), 1, True)
        level.matrix, level.link = (
            np.pad(block, [(0, 0), (0, 1), (0, 0)]) for block in (level.matrix, level.link)
        )
        level.matrix[:, -1, [column, -1]] = 1, -(10.0 ** self._random.integers(3, 8))
        level.row_lower = np.pad(level.row_lower, [(0, 0), (0, 1)], constant_values=-np.inf)
        level.row_upper = np.pad(level.row_upper, [(0, 0), (0, 1)])

    def _add_penalties(self, level, sides):
        random = self._random
        for row in np.flatnonzero(random.random(len(sides)) < 0.7):
            penalty = 10.0 ** random.integers(PENALTIES[0], PENALTIES[1] + 1)
            for sign in {"≥": [1], "≤": [-1]}.get(sides[row], [1, -1]):
                _add_column(level, penalty, np.inf, False)
                level.matrix[:, row, -1] = sign

    def _exact_optimum(self):
        """Of the extensive form, with CVaR as Rockafellar and Uryasev write it."""
        bounds, rows, integers = [], [], []
        paths = [([], {}, mpq(0), mpq(1))]  # a node's columns, cost so far, constant, probability
        for level in self.levels:
            earlier, paths = paths, []
            for k, parent in enumerate(level.parents):
                before, costs, constant, probability = earlier[parent]
                own = list(range(len(bounds), len(bounds) + len(level.integer)))
                bounds += zip(*map(_exact, (level.lower[k], level.upper[k])), strict=True)
                integers += np.array(own)[level.integer].tolist()
                limits = _exact(level.row_lower[k]), _exact(level.row_upper[k])
                for a, b, *sides in zip(level.matrix[k], level.link[k], *limits, strict=True):
                    terms = zip(own + before, _exact([*a, *b]), strict=True)
                    rows.append(({j: value for j, value in terms if value}, *sides))
                costs = costs | dict(zip(own, _exact(level.cost[k]), strict=True))
                constant += _exact([level.constant[k]])[0]
                paths.append((own, costs, constant, probability * mpq(level.chances[k])))
        weight, level = _exact(self.cvar or (0, 0))
        threshold, objective, offset = len(bounds), {len(bounds): weight}, 0
        bounds.append((None, None))
        for _, costs, constant, probability in paths:
            offset += (1 - weight) * probability * constant
            for j, value in costs.items():
                objective[j] = objective.get(j, 0) + (1 - weight) * probability * value
            if weight:
                terms = {j: -value for j, value in costs.items() if value}
                rows.append((terms | {threshold: mpq(1), len(bounds): mpq(1)}, constant, None))
                objective[len(bounds)] = weight * probability / (1 - level)
                bounds.append((mpq(0), None))
        value = exact.minimum(objective, bounds, rows, integers)
        return value if math.isinf(value) else value + offset


def _add_column(level, cost, upper, is_integer):
    level.integer = np.append(level.integer, is_integer)
    level.matrix = np.pad(level.matrix, [(0, 0), (0, 0), (0, 1)])
    for name, value in (("cost", cost), ("lower", 0), ("upper", upper)):
        setattr(level, name, np.pad(getattr(level, name), [(0, 0), (0, 1)], constant_values=value))


def _exact(values):
    """The decimals that the numbers were drawn as."""
    return [mpq(repr(float(value))) if math.isfinite(value) else None for value in values]
