"""Seeded production plans of medium size, and their extensive form, which shares no code with
distsp."""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp

import distsp


def stages_of(seed, branching, products, is_markov=False, is_quadratic=False, is_integer=False):
    """Columns: each machine's capacity, then what is made, stored and missed of each product.

    Rows: demands, machine hours, capacities kept, and bounds as a modelling tool would write them.
    """
    random, machines, eye = np.random.default_rng(seed), max(products // 5, 2), np.eye(products)
    hours = random.uniform(0.5, 2, (machines, products)) * (
        random.random((machines, products)) < 0.5
    )
    kept, zeros = np.eye(machines), np.zeros
    matrix = np.block(
        [
            [zeros((products, machines)), eye, -eye, eye],
            [kept, -hours, zeros((machines, 2 * products))],
            [-kept, zeros((machines, 3 * products))],
            [zeros((products, machines + products)), -eye, 0 * eye],
        ]
    )
    link = zeros(matrix.shape)
    link[:products, machines + products : -products] = 0.9 * eye
    link[products + machines : -products, :machines] = kept
    prices = np.concatenate([zeros(machines), *(random.uniform(*it, products) for it in PRICES)])
    is_made = np.repeat([False, True, False], [machines, products, 2 * products])
    found, before = [], 1
    for t, count in enumerate([1, *branching]):
        cost = prices * random.uniform(0.8, 1.2, (count, len(prices)))
        cost[:, :machines] = 0 if t else random.uniform(1, 2, machines) * len(branching)
        limits = np.repeat(
            [0, 0, 0 if t else -500, -12.0], [products, machines, machines, products]
        )
        limits = np.tile(limits, (count, 1))
        limits[:, :products] = random.uniform(2, 20, (count, products))
        chances = random.dirichlet(np.full(count, 5.0), before if is_markov else 1)
        found.append(
            distsp.StageArrays(
                cost=cost,
                matrix=matrix,
                link=link if t else None,
                row_lower=limits,
                hessian=np.diag(0.2 * is_made) if is_quadratic else None,
                integer=is_integer & (is_made & (np.arange(len(prices)) % 4 == 0) | (not t)),
                **({"transitions": chances} if is_markov and t else {"probabilities": chances[0]}),
            )
        )
        before = count
    return found


PRICES = (2, 6), (0.5, 3), (15, 30)


class Node(NamedTuple):
    stage: int
    outcome: int
    parent: int
    chance: float  # given the parent
    probability: float


def nodes_of(stages):
    nodes = [Node(0, 0, -1, 1.0, 1.0)]
    for k, node in enumerate(nodes):
        for later in stages[node.stage + 1 : node.stage + 2]:
            is_plain = later.transitions is None
            chances = later.probabilities if is_plain else later.transitions[node.outcome]
            nodes += [
                Node(node.stage + 1, j, k, it, it * node.probability)
                for j, it in enumerate(chances)
            ]
    return nodes


class ExtensiveForm:
    def __init__(self, stages):
        self._stages, self.nodes = stages, nodes_of(stages)
        count, first = len(self.nodes), stages[0]
        children = np.arange(1, count)
        parents = [node.parent for node in self.nodes[1:]]
        self._parent = sp.csr_array((np.ones(count - 1), (children, parents)), (count, count))
        self._matrix = sp.kron(sp.eye(count), sp.csr_array(first.matrix), "csr")
        self._matrix += sp.kron(self._parent, sp.csr_array(stages[1].link), "csr")
        self._limits = np.concatenate([stages[it.stage].row_lower[it.outcome] for it in self.nodes])
        self._costs = sp.block_diag(
            [stages[it.stage].cost[[it.outcome]] for it in self.nodes], "csr"
        )
        self._weights = np.array([node.probability for node in self.nodes])
        self._cost = self._weights @ self._costs

    def optimum(self):
        first = self._stages[0]
        if first.hessian is None:
            rows, options = LinearConstraint(self._matrix, self._limits), {"mip_rel_gap": 1e-6}
            integer = np.concatenate([self._stages[it.stage].integer for it in self.nodes])
            return milp(self._cost, integrality=integer, constraints=rows, options=options).fun
        settings, size = clarabel.DefaultSettings(), len(self._cost)
        settings.verbose = False
        hessian = sp.diags(np.kron(self._weights, np.diag(first.hessian)), format="csc")
        rows = -sp.vstack([self._matrix, sp.eye(size)], "csc")
        limits, cone = -np.append(self._limits, np.zeros(size)), clarabel.NonnegativeConeT
        given = hessian, self._cost, sp.csc_matrix(rows), limits, [cone(len(limits))], settings
        return clarabel.DefaultSolver(*given).solve().obj_val

    def dual_objective(self, duals):
        """That of weighted duals by node and row, which must be feasible. They are not unique."""
        assert duals.min() >= -1e-6 and (self._cost - duals @ self._matrix).min() >= -1e-5
        return duals @ self._limits

    def risk_averse_optimum(self, weight, level, is_nested):
        """Each node has a value, a threshold and an excess. Without nesting, the scenarios' totals
        are the values, and the root is the parent of them all."""
        count, parent, eye = len(self.nodes), self._parent, sp.eye(len(self.nodes), format="csr")
        chances = np.array([node.chance for node in self.nodes])
        costs = self._costs
        if not is_nested:
            is_leaf = np.array([node.stage == len(self._stages) - 1 for node in self.nodes])
            for _ in self._stages[1:]:
                costs = self._costs + parent @ costs
            costs, chances = sp.diags(is_leaf * 1.0) @ costs, self._weights
            parent = sp.csr_array(np.outer(is_leaf, np.arange(count) == 0) * 1.0)
        mean, has_children = parent.T @ sp.diags(chances), sp.diags((parent.sum(axis=0) > 0) * 1.0)
        blocks = [
            [self._matrix, None, None, None],
            [
                -costs,
                eye - (1 - weight) * mean,
                -weight * has_children,
                -weight / (1 - level) * mean,
            ],
            [None, -eye, parent, eye],
        ]
        size = len(self._cost)
        cost, limits = np.zeros(size + 3 * count), np.append(self._limits, np.zeros(2 * count))
        cost[size] = 1
        lower = np.repeat([0, -np.inf, 0], [size, 2 * count, count])
        rows = LinearConstraint(sp.block_array(blocks, format="csr"), limits)
        return milp(cost, constraints=rows, bounds=(lower, np.inf)).fun
