"""The passes of one iteration: into and out of the projection onto the rows, and the update."""

import numpy as np

from distsp.arrays import Floats
from distsp.kernels.arrays import Bools1, Floats1, Floats2, Ints1
from distsp.kernels.declare import allocating, inlined, kernel
from distsp.kernels.splitting.terms import Terms, prox_of_entry

# A stage's matrix by columns, and its entries' places, their weights, and how many are coupled.
System = tuple[Ints1, Ints1, Floats2, Ints1, Floats1, int]
CHUNK = 512  # nodes whose entries stay in the cache


@inlined
def load_entry(system: System, j: int, begin: int, t: Floats, out: Floats) -> None:
    """An entry with no place in the reduced system is eliminated."""
    starts, rows, values, places, weights, coupled = system
    if places[j] >= 0:
        into, d = out[places[j], begin:], weights[j]
        for i in range(len(t)):
            into[i] = d * t[i]
        return
    for k in range(starts[j], starts[j + 1]):
        into, a = out[coupled + rows[k], begin:], values[k, 0]
        if values.shape[1] == 1:
            for i in range(len(t)):
                into[i] += a * t[i]
        else:
            for i in range(len(t)):
                into[i] += values[k, begin + i] * t[i]


@inlined
def unload_entry(system: System, j: int, begin: int, solution: Floats, t: Floats) -> None:
    starts, rows, values, places, weights, coupled = system
    if places[j] >= 0:
        x = solution[places[j], begin:]
        for i in range(len(t)):
            t[i] = x[i]
        return
    for k in range(starts[j], starts[j + 1]):
        dual, a = solution[coupled + rows[k], begin:], values[k, 0] / weights[j]
        if values.shape[1] == 1:
            for i in range(len(t)):
                t[i] += a * dual[i]
        else:
            for i in range(len(t)):
                t[i] += values[k, begin + i] / weights[j] * dual[i]


@kernel
@allocating
def load(
    system: System, terms: Terms, is_mirrored: bool, limits: Floats2, target: Floats2, out: Floats2
) -> None:
    """The right-hand side of a stage's reduced system, for the target or its mirror image in the
    separable step. That image is never stored, since memory is slower than making it again."""
    count, weights, coupled, z = target.shape[1], system[4], system[5], np.empty(CHUNK)
    for begin in range(0, count, CHUNK):
        end = min(begin + CHUNK, count)
        for row in range(len(limits)):
            into, limit = out[coupled + row, begin:end], limits[row, begin:end]
            for i in range(end - begin):
                into[i] = -limit[i]
        for j in range(len(weights)):
            t = target[j, begin:end]
            if is_mirrored:
                prox_of_entry(terms, j, weights[j], begin, t, True, z)
                for i in range(end - begin):
                    z[i] = 2 * z[i] - t[i]
                load_entry(system, j, begin, z[: end - begin], out)
            else:
                load_entry(system, j, begin, t, out)


@kernel
def unload(system: System, solution: Floats2, target: Floats2) -> None:
    """Replace the target by the projection, from the reduced system's solution."""
    for begin in range(0, target.shape[1], CHUNK):
        for j in range(len(target)):
            unload_entry(system, j, begin, solution, target[j, begin : begin + CHUNK])


@kernel
def pull(children: Floats2, weights: Floats1, firsts: Ints1, sums: Floats2) -> None:
    """Each parent's weighted sum. `firsts` says where its children start."""
    for j in range(len(children)):
        for parent in range(len(firsts) - 1):
            total = 0.0
            for i in range(firsts[parent], firsts[parent + 1]):
                total += weights[i] * children[j, i]
            sums[j, parent] = total


@kernel
def push(by_parent: Floats2, parents: Ints1, children: Floats2) -> None:
    """Take each parent's value from its children's."""
    for j in range(len(children)):
        for i in range(len(parents)):
            children[j, i] -= by_parent[j, parents[i]]


@kernel
@allocating
def relax(
    system: System, terms: Terms, solution: Floats2, chances: Floats1, step: float, point: Floats2
) -> tuple[float, float]:
    """Move the point by step · (x − z), where z is its separable step and x the projection of its
    mirror image. Returns that difference's weighted square and its largest."""
    weights, z, x = system[4], np.empty(CHUNK), np.empty(CHUNK)
    squares, largest = np.zeros(CHUNK), np.zeros(CHUNK)  # by place, so that the loop is vectorised
    for begin in range(0, len(chances), CHUNK):
        own = chances[begin : begin + CHUNK]
        for j in range(len(weights)):
            v, d = point[j, begin : begin + CHUNK], weights[j]
            prox_of_entry(terms, j, d, begin, v, True, z)
            for i in range(len(v)):
                x[i] = 2 * z[i] - v[i]
            unload_entry(system, j, begin, solution, x[: len(v)])
            for i in range(len(v)):
                change = x[i] - z[i]
                v[i] += step * change
                squares[i] += d * own[i] * change * change
                largest[i] = max(largest[i], abs(change))
    return squares.sum(), largest.max()


@kernel
def spingarn(
    weights: Floats1,
    chances: Floats1,
    is_dual: Bools1,
    complies: bool,
    step: float,
    z: Floats2,
    x: Floats2,
    hat: Floats2,
    tilde: Floats2,
    dual_hat: Floats2,
    dual_tilde: Floats2,
) -> float:
    """Spingarn's update from the separable step's z and the dynamic step's x.

    Multipliers are held over their weights. Returns the move's square.
    """
    square = 0.0
    for j in range(len(weights)):
        own = 0.0
        for i in range(len(chances)):
            first, second, middle = x[j, i], z[j, i], (hat[j, i] + tilde[j, i]) / 2
            if is_dual[j] and complies:
                price = (dual_tilde[j, i] + x[j, i] - tilde[j, i]) / 2
                first, centre = tilde[j, i] + price, (dual_hat[j, i] + dual_tilde[j, i]) / 2
                up, down = price - centre, dual_hat[j, i] - centre
                dual_hat[j, i] += step * up
                dual_tilde[j, i] += step * down
                own += chances[i] * (up * up + down * down)
            elif is_dual[j]:
                first, second = tilde[j, i] + x[j, i], hat[j, i] - z[j, i]
            up, down = first - middle, second - middle
            hat[j, i] += step * up
            tilde[j, i] += step * down
            own += chances[i] * (up * up + down * down)
        square += weights[j] * own
    return square
