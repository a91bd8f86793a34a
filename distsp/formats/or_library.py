"""Capacitated warehouse location files of Beasley's OR-Library."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.errors import InputError
from distsp.formats.smps.lines import LineReader
from distsp.formats.text import read_text


class Warehouses(NamedTuple):
    capacities: Floats
    fixed_costs: Floats
    demands: Floats
    unit_costs: Floats  # customers × facilities


def read_warehouses(path: Path) -> Warehouses:
    """The two counts; each facility's capacity and cost; then for each customer, the demand and
    the cost of serving all of it from each facility."""
    text = read_text(path)
    numbers: list[float] = []
    source = LineReader(path, text, fixed_columns=False)
    for number, line in enumerate(text.split("\n"), 1):
        source.line_number = number
        numbers += map(source.number, line.split())
    if len(numbers) < 2 or not all(count >= 1 and count.is_integer() for count in numbers[:2]):
        raise InputError(f"{path} must start with the numbers of facilities and of customers")
    facilities, customers = map(int, numbers[:2])
    needed = 2 + 2 * facilities + customers * (1 + facilities)
    if len(numbers) != needed:
        raise InputError(
            f"{path} has {len(numbers)} numbers, but {facilities} facilities and {customers} "
            f"customers need {needed}"
        )
    sites, clients = np.split(np.array(numbers[2:]), [2 * facilities])
    demands, costs = np.split(clients.reshape(customers, -1), [1], axis=1)
    if (demands <= 0).any():
        raise InputError(f"{path}: customer {np.argmax(demands <= 0) + 1} has no positive demand")
    return Warehouses(sites[::2], sites[1::2], demands[:, 0], costs / demands)
