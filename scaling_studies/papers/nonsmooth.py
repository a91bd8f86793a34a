"""The six test functions of Guigues's paper on QCSC, each plus μ/2 · ‖x‖².

The paper's sizes and μ are not known to us, and the forms of BadGuy and RandMaxQuad are not
confirmed at a source.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import hilbert

from distsp.arrays import Floats

Oracle = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Function:
    plain: Oracle
    start: Floats
    domain: dict[str, Any] = field(default_factory=dict)  # keywords of qcsc

    def with_modulus(self, modulus: float) -> Oracle:
        def oracle(x: Floats) -> tuple[float, Floats]:
            value, slopes = self.plain(x)
            return value + modulus * float(x @ x) / 2, slopes + modulus * x

        return oracle


def bad_guy(n: int = 11, epsilon: float = 1e-3) -> Function:
    def oracle(x: Floats) -> tuple[float, Floats]:
        y, eta = x[:-1], x[-1]
        if abs(eta) >= y @ y - 1 + 2 * epsilon:
            return float(abs(eta)), np.append(0 * y, np.sign(eta))
        return float(y @ y) - 1 + 2 * epsilon, np.append(2 * y, 0.0)

    return Function(oracle, np.append(np.zeros(n - 1), 1.0), {"radius": 1.0})


def chained_cb3(n: int = 100) -> Function:
    def oracle(x: Floats) -> tuple[float, Floats]:
        a, b = x[:-1], x[1:]
        growth = 2 * np.exp(b - a)
        pieces = [
            (a**4 + b**2, 4 * a**3, 2 * b),
            ((2 - a) ** 2 + (2 - b) ** 2, 2 * a - 4, 2 * b - 4),
        ]
        terms, by_a, by_b = max([*pieces, (growth, -growth, growth)], key=lambda p: p[0].sum())
        return terms.sum(), np.append(by_a, 0.0) + np.append(0.0, by_b)

    return Function(oracle, np.full(n, 2.0), {"lower": -1.0, "upper": 3.0})


def max_quad() -> Function:
    i, k = np.arange(1.0, 11), np.arange(1.0, 6)[:, None]
    above = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1)
    matrices = (above + above.T) * np.sin(k)[:, :, None]
    matrices[:, range(10), range(10)] = i / 10 * np.abs(np.sin(k)) + np.abs(matrices).sum(axis=2)
    oracle = _largest_quadratic(matrices, -np.exp(i / k) * np.sin(i * k), 0.0)
    return Function(oracle, np.ones(10), {"lower": -10.0, "upper": 10.0})


def mxhilb(n: int = 200) -> Function:
    matrix = hilbert(n)

    def oracle(x: Floats) -> tuple[float, Floats]:
        row = matrix[np.abs(matrix @ x).argmax()]
        return abs(row @ x), np.sign(row @ x) * row

    return Function(oracle, np.ones(n), {"lower": -10.0, "upper": 10.0})


def rand_max_quad(n: int = 20) -> Function:
    random = np.random.default_rng(0)
    matrices = np.array([_positive_definite(random, n) for _ in range(10)])
    oracle = _largest_quadratic(matrices, 1 + random.normal(size=(10, n)), 0.1)
    return Function(oracle, np.ones(n), {"lower": -1.0, "upper": 1.0})


def tilted_norm(n: int = 20) -> Function:
    matrix = _positive_definite(np.random.default_rng(0), n)

    def oracle(x: Floats) -> tuple[float, Floats]:
        image = matrix @ x
        size = float(np.linalg.norm(image))
        return 4 * size + 3 * image[0], 4 * matrix @ image / (size or 1.0) + 3 * matrix[0]

    return Function(oracle, np.ones(n), {"lower": -2.0, "upper": 2.0})


FUNCTIONS: dict[str, Callable[[], Function]] = {
    "BadGuy": bad_guy,
    "CB3 II": chained_cb3,
    "MaxQuad": max_quad,
    "MXHILB": mxhilb,
    "RandMaxQuad": rand_max_quad,
    "TiltedNorm": tilted_norm,
}


def _largest_quadratic(matrices: Floats, vectors: Floats, weight: float) -> Oracle:
    def oracle(x: Floats) -> tuple[float, Floats]:
        values = (matrices @ x + vectors) @ x
        k = values.argmax()
        slopes = 2 * matrices[k] @ x + vectors[k] + weight * np.sign(x)
        return values[k] + weight * np.abs(x).sum(), slopes

    return oracle


def _positive_definite(random: np.random.Generator, n: int) -> Floats:
    basis = np.linalg.qr(random.normal(size=(n, n)))[0]
    return basis * np.geomspace(1, 10, n) @ basis.T
