"""Where to keep emergency supplies, in depots of three sizes that a storm may damage.

It follows Rawls and Turnquist, Pre-positioning of emergency supplies for disaster response. The
first stage has binary depots and continuous stocks, and the second is a flow of each good.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import distsp

ROOM, RENT = np.array([30.0, 300.0, 700.0]), np.array([20.0, 150.0, 260.0])  # by size
PRICE, VOLUME = np.array([0.65, 5.4, 0.14]), np.array([1.4, 0.8, 0.1])  # by good
HAULAGE, SHORTAGE, SPOILAGE = np.array([3e-4, 4e-5, 1e-5]), 10.0, 0.25  # the last two of the price
NEIGHBOURS = 4


def problem(towns: int = 40, scenarios: int = 60, seed: int = 0) -> Any:
    random, goods = np.random.default_rng(seed), len(PRICE)
    place = random.uniform(0, [2000, 700], (towns, 2))
    km = np.linalg.norm(place[:, None] - place, axis=2)
    is_road = km.argsort(axis=1).argsort(axis=1) <= NEIGHBOURS
    tail, head = np.nonzero((is_road | is_road.T) & (km > 0))
    eye = random.uniform(0, [2000, 300], (scenarios, 1, 2))
    force = random.lognormal(0, 0.5, (scenarios, 1))
    force = force * np.exp(-((np.linalg.norm(place - eye, axis=2) / 220) ** 2))
    need = force[:, None] * random.lognormal(0, 0.7, towns) * np.array([[120], [25], [400]])
    intact, one = (1 - 0.8 * force).clip(0), sp.eye_array(towns, format="csr")
    # Columns: depots by size and town, then stocks by good and town. Rows: one size, and room.
    depots = distsp.StageArrays(
        cost=np.r_[np.outer(RENT, random.uniform(0.8, 1.2, towns)).ravel(), PRICE.repeat(towns)],
        matrix=sp.block_array(
            [
                [sp.kron(np.ones((1, len(ROOM))), one), None],
                [sp.kron(-ROOM[None], one), sp.kron(VOLUME[None], one)],
            ]
        ),
        row_upper=np.repeat([1.0, 0.0], towns),
        upper=np.repeat([1.0, np.inf], [len(ROOM) * towns, goods * towns]),
        integer=np.arange((len(ROOM) + goods) * towns) < len(ROOM) * towns,
    )
    # Columns: flows, shortages and leftovers, each by good. Rows: balances, and each road's load.
    each, balances = sp.eye_array(goods * towns), goods * towns
    matrix = sp.block_array(
        [
            [sp.kron(sp.eye_array(goods), (one[head] - one[tail]).T), each, -each],
            [sp.kron(VOLUME[None], sp.eye_array(len(tail))), None, None],
        ]
    )
    shape, need = (matrix.shape[0], (len(ROOM) + goods) * towns), need.reshape(scenarios, -1)
    stocks = np.arange(balances), len(ROOM) * towns + np.arange(balances)
    penalties = np.outer([SHORTAGE, SPOILAGE], PRICE).repeat(towns)
    relief = distsp.StageArrays(
        cost=np.r_[np.outer(HAULAGE, km[tail, head]).ravel(), penalties],
        matrix=matrix,
        link=[sp.csr_array((np.tile(it, goods), stocks), shape) for it in intact],
        row_lower=np.c_[need, np.full((scenarios, len(tail)), -np.inf)],
        row_upper=np.c_[need, 20 + 130 * intact[:, tail] * intact[:, head]],
    )
    return distsp.from_arrays([depots, relief])
