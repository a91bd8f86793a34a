"""The loops over nodes. Arrays are entries × nodes, so the inner loops run along memory.

An entry's function is c·x + ½q·x² + w·exp(a·x) + Σ slope·max(x − kink, 0) on a box. `fixed` holds
c, q, the box, w and a. Where `index` is not negative, one of the first four is that row of `table`
instead. Numba's cache follows only this file, so all compiled code is here.
"""

import math

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.compiling import compiled, inlined

V, M, I1, I2 = "f8[::1]", "f8[:, ::1]", "i8[::1]", "i8[:, ::1]"
TERMS = f"Tuple(({M}, {I2}, {M}, {I1}, {M}))"
SPARSE = f"{I1}, {I1}, {M}"
SYSTEM = f"Tuple(({SPARSE}, {I1}, {V}, i8))"
Terms = tuple[Floats, Ints, Floats, Ints, Floats]
System = tuple[Ints, Ints, Floats, Ints, Floats, int]  # a stage's matrix, places, weights, coupled
CHUNK = 512  # nodes whose entries stay in the cache
NEWTON_STEPS, HELD = 60, 0.01
EXACT_PASSES = 3
NEGLIGIBLE, REACH, FAR, DISTANT = 1e-8, 4.0, 1e3, 4.0  # the first three as in solvers.verify


@inlined
def smooth_minimiser(c: float, q: float, w: float, a: float) -> float:
    """Infinite where the function keeps falling."""
    if w == 0:
        return -c / q if q > 0 else (-math.inf if c >= 0 else math.inf)
    side = 1.0 if a > 0 else -1.0
    c, a = side * c, abs(a)
    if q == 0:
        return side * (math.log(-c / (w * a)) / a if c < 0 else -math.inf)
    # The derivative is convex, so Newton's steps from its right never overshoot.
    x = min(-c / q, math.log(-c / (w * a)) / a if -c > w * a else 0.0)
    for _ in range(100):
        growth = w * a * math.exp(a * x)
        step = (q * x + c + growth) / (q + a * growth)
        x -= step
        if step <= 1e-15 * (abs(x) + 1 / a):
            break
    return side * x


@inlined
def minimiser(c: float, q: float, w: float, a: float, kinks: Floats, first: int, end: int) -> float:
    x = smooth_minimiser(c, q, w, a)
    for k in range(first, end):
        if x <= kinks[0, k]:
            break
        c += kinks[1, k]
        x = max(smooth_minimiser(c, q, w, a), kinks[0, k])
    return x


@inlined
def value_at(
    x: float, c: float, q: float, w: float, a: float, kinks: Floats, first: int, end: int
) -> float:
    value = x * (c + q * x / 2) + (w * math.exp(a * x) if w else 0.0)
    for k in range(first, end):
        value += kinks[1, k] * max(x - kinks[0, k], 0.0)
    return value


@inlined
def prox_of_entry(
    terms: Terms, j: int, d: float, begin: int, v: Floats, in_box: bool, z: Floats
) -> None:
    """z minimises entry j's function plus ½ d (z − v)², for the nodes from `begin` on."""
    fixed, index, table, starts, kinks = terms
    c, q, w, a = fixed[0, j], fixed[1, j], fixed[4, j], fixed[5, j]
    lower, upper = fixed[2, j] if in_box else -math.inf, fixed[3, j] if in_box else math.inf
    is_fixed = max(index[0, j], index[1, j], index[2, j], index[3, j]) < 0
    if is_fixed and w == 0 and starts[j] == starts[j + 1]:
        factor, shift = d / (d + q), c / (d + q)
        for i in range(len(v)):
            z[i] = min(max(factor * v[i] - shift, lower), upper)
        return
    for i in range(len(v)):
        c = c if index[0, j] < 0 else table[index[0, j], begin + i]
        q = q if index[1, j] < 0 else table[index[1, j], begin + i]
        lower = lower if index[2, j] < 0 or not in_box else table[index[2, j], begin + i]
        upper = upper if index[3, j] < 0 or not in_box else table[index[3, j], begin + i]
        x = (d * v[i] - c) / (q + d)
        if w or starts[j] < starts[j + 1]:
            x = minimiser(c - d * v[i], q + d, w, a, kinks, starts[j], starts[j + 1])
        z[i] = min(max(x, lower), upper)


@compiled(f"void({TERMS}, {V}, {M}, b1, {M})")
def prox(terms: Terms, weights: Floats, point: Floats, in_box: bool, z: Floats) -> None:
    for j in range(len(weights)):
        prox_of_entry(terms, j, weights[j], 0, point[j], in_box, z[j])


@compiled(f"f8({TERMS}, {V}, {M})")
def cost(terms: Terms, chances: Floats, x: Floats) -> float:
    fixed, index, table, starts, kinks = terms
    total = 0.0
    for j in range(len(x)):
        c, q, w, a = fixed[0, j], fixed[1, j], fixed[4, j], fixed[5, j]
        for i in range(len(chances)):
            c = c if index[0, j] < 0 else table[index[0, j], i]
            q = q if index[1, j] < 0 else table[index[1, j], i]
            value = x[j, i] * (c + q * x[j, i] / 2)
            if w or starts[j] < starts[j + 1]:
                value = value_at(x[j, i], c, q, w, a, kinks, starts[j], starts[j + 1])
            total += chances[i] * value
    return total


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


@compiled(f"void({SYSTEM}, {TERMS}, b1, {M}, {M}, {M})")
def load(
    system: System, terms: Terms, is_mirrored: bool, limits: Floats, target: Floats, out: Floats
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


@compiled(f"void({SYSTEM}, {M}, {M})")
def unload(system: System, solution: Floats, target: Floats) -> None:
    """Replace the target by the projection, from the reduced system's solution."""
    for begin in range(0, target.shape[1], CHUNK):
        for j in range(len(target)):
            unload_entry(system, j, begin, solution, target[j, begin : begin + CHUNK])


@compiled(f"void({M}, {V}, {I1}, {M})")
def pull(children: Floats, weights: Floats, firsts: Ints, sums: Floats) -> None:
    """Each parent's weighted sum. `firsts` says where its children start."""
    for j in range(len(children)):
        for parent in range(len(firsts) - 1):
            total = 0.0
            for i in range(firsts[parent], firsts[parent + 1]):
                total += weights[i] * children[j, i]
            sums[j, parent] = total


@compiled(f"void({M}, {I1}, {M})")
def push(by_parent: Floats, parents: Ints, children: Floats) -> None:
    """Take each parent's value from its children's."""
    for j in range(len(children)):
        for i in range(len(parents)):
            children[j, i] -= by_parent[j, parents[i]]


@compiled(f"UniTuple(f8, 2)({SYSTEM}, {TERMS}, {M}, {V}, f8, {M})")
def relax(
    system: System, terms: Terms, solution: Floats, chances: Floats, step: float, point: Floats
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


@compiled(f"f8({V}, {V}, b1[::1], b1, f8, {M}, {M}, {M}, {M}, {M}, {M})")
def spingarn(
    weights: Floats,
    chances: Floats,
    is_dual: Ints,
    complies: bool,
    step: float,
    z: Floats,
    x: Floats,
    hat: Floats,
    tilde: Floats,
    dual_hat: Floats,
    dual_tilde: Floats,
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


@inlined
def solve_in_envelope(firsts: Ints, matrix: Floats, vector: Floats) -> None:
    """By Cholesky, in place, where row i of the lower triangle starts at firsts[i]."""
    for i in range(len(firsts)):
        row, diagonal = matrix[i], matrix[i, i]
        for j in range(firsts[i], i + 1):
            total, other = row[j], matrix[j]
            for k in range(max(firsts[i], firsts[j]), j):
                total -= row[k] * other[k]
            row[j] = total / other[j] if j < i else math.sqrt(max(total, 1e-13 * diagonal, 1e-300))
        for k in range(firsts[i], i):
            vector[i] -= row[k] * vector[k]
        vector[i] /= row[i]
    for i in range(len(firsts) - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(firsts[i], i):
            vector[k] -= matrix[i, k] * vector[i]


@inlined
def step_length(
    t: Floats,
    lower: Floats,
    upper: Floats,
    pulls: Floats,
    weights: Floats,
    gain: float,
    slope: float,
) -> float:
    """Where the dual's slope, gain − pulls · clip(t + step · pulls / weights), has nearly
    vanished."""
    short, long, step = 0.0, math.inf, 1.0
    for _ in range(40):
        rest, curvature = gain, 0.0
        for j in range(len(t)):
            moved = t[j] + step * pulls[j] / weights[j]
            inside = min(max(moved, lower[j]), upper[j])
            rest -= pulls[j] * (inside - min(max(t[j], lower[j]), upper[j]))
            curvature += pulls[j] * pulls[j] / weights[j] * (inside == moved)
        if abs(rest) <= slope:
            break
        short, long = (step, long) if rest > 0 else (short, step)
        step += rest / curvature
        if not short < step < min(long, 1e3 * short + 1):
            step = (short + long) / 2 if long < math.inf else 4 * short
    return step


@compiled(f"b1({M}, {I2}, {M}, {SPARSE}, {I1}, {V}, {M}, f8, i8, i8, {M})")
def repair(
    fixed: Floats,
    index: Ints,
    table: Floats,
    starts: Ints,
    rows: Ints,
    values: Floats,
    firsts: Ints,
    weights: Floats,
    limits: Floats,
    tolerance: float,
    begin: int,
    end: int,
    x: Floats,
) -> bool:
    """Project some nodes' x onto their boxes and rows, by Newton's method on the multipliers.

    `firsts` is the envelope of the rows' normal matrix. False as soon as one node fails.
    """
    size, count = len(weights), len(limits)
    t, pulls, lower, upper = np.empty(size), np.empty(size), fixed[2].copy(), fixed[3].copy()
    a, normal = values[:, 0].copy(), np.empty((count, count))
    lacks, direction = np.empty(count), np.empty(count)
    for i in range(begin, end):
        for j in range(size):
            t[j] = x[j, i]
            lower[j] = lower[j] if index[2, j] < 0 else table[index[2, j], i]
            upper[j] = upper[j] if index[3, j] < 0 else table[index[3, j], i]
        for k in range(len(a) if values.shape[1] > 1 else 0):
            a[k] = values[k, i]
        for attempt in range(NEWTON_STEPS + 1):
            for row in range(count):
                lacks[row] = limits[row, i]
            for j in range(size):
                x[j, i] = min(max(t[j], lower[j]), upper[j])
                for k in range(starts[j], starts[j + 1]):
                    lacks[rows[k]] -= a[k] * x[j, i]
            worst = 0.0
            for row in range(count):
                if not abs(lacks[row]) <= tolerance + 1e-13 * abs(limits[row, i]):
                    worst = max(abs(lacks[row]), worst)
                direction[row] = lacks[row]
                for column in range(firsts[row], row + 1):
                    normal[row, column] = 0.0
            if worst == 0:
                break
            if attempt == NEWTON_STEPS or not worst < math.inf:
                return False
            for j in range(size):
                # An entry outside its box counts a little, or rows that it could help would stall.
                share = 1.0 if t[j] == x[j, i] else HELD * worst / (worst + abs(t[j] - x[j, i]))
                share *= (1.0 if lower[j] < upper[j] else 1e-9) / weights[j]
                for k in range(starts[j], starts[j + 1]):
                    for other in range(starts[j], starts[j + 1]):
                        if rows[other] <= rows[k]:
                            normal[rows[k], rows[other]] += share * a[k] * a[other]
            solve_in_envelope(firsts, normal, direction)
            gain = 0.0
            for row in range(count):
                gain += lacks[row] * direction[row]
            for j in range(size):
                pulls[j] = 0.0
                for k in range(starts[j], starts[j + 1]):
                    pulls[j] += a[k] * direction[rows[k]]
            step = step_length(t, lower, upper, pulls, weights, gain, 1e-3 * gain)
            for j in range(size):
                t[j] += step * pulls[j] / weights[j]
    return True


@compiled(f"UniTuple(f8, 3)({TERMS}, {SPARSE}, {V}, {M}, {V}, {M}, {M}, f8, f8, b1, i8, {M})")
def dual_value(
    terms: Terms,
    starts: Ints,
    rows: Ints,
    values: Floats,
    row_weights: Floats,
    limits: Floats,
    chances: Floats,
    z: Floats,
    prices: Floats,
    quantity: float,
    price_unit: float,
    has_costs: bool,
    passes: int,
    duals: Floats,
) -> tuple[float, float, float]:
    """The nodes' part of the Lagrangian, the part of it that distant bounds lose, and its size.

    Each node's duals first move as little as they can to where no reduced cost points towards a
    distant bound. Any duals give a valid bound, so it does no harm if they fail to get there.
    """
    fixed, index, table, kink_starts, kinks = terms
    size, total, loss, magnitude = len(z), 0.0, 0.0, 0.0
    own, a, y = fixed.copy(), values[:, 0].copy(), np.empty(len(duals))
    least, most, pushes, rises = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    for j in range(size if has_costs else 0):
        rises[j] = kinks[1, kink_starts[j] : kink_starts[j + 1]].sum()
    for i in range(len(chances)):
        extent = quantity
        for j in range(size):
            for field in range(4):
                own[field, j] = (
                    fixed[field, j] if index[field, j] < 0 else table[index[field, j], i]
                )
            if not has_costs:
                own[0, j] = own[1, j] = own[4, j] = 0.0
            own[0, j] += prices[j, i]
            extent = max(extent, abs(z[j, i]))
        for k in range(len(a) if values.shape[1] > 1 else 0):
            a[k] = values[k, i]
        for j in range(size):
            is_linear, pushes[j] = own[1, j] == 0 and own[4, j] == 0, 0.0
            least[j] = (
                -rises[j] if is_linear and own[3, j] - z[j, i] > DISTANT * extent else -math.inf
            )
            most[j] = 0.0 if is_linear and z[j, i] - own[2, j] > DISTANT * extent else math.inf
        for row in range(len(y)):
            y[row] = duals[row, i]
        for sweep in range(passes):
            has_moved = False
            for j in range(size):
                if least[j] == -math.inf and most[j] == math.inf:
                    continue
                reduced, curvature = own[0, j], 0.0
                for k in range(starts[j], starts[j + 1]):
                    reduced -= a[k] * y[rows[k]]
                    curvature += a[k] * a[k] * row_weights[rows[k]]
                free = reduced - pushes[j] * curvature
                change = min(max(free, least[j]), most[j]) - reduced
                if sweep >= EXACT_PASSES:  # reflections get inside in a finite number of passes
                    change = min(max(reduced, least[j]), most[j]) - reduced
                    change *= 2.0 if least[j] < most[j] else 1.5
                if curvature > 0 and abs(change) > 1e-3 * NEGLIGIBLE * (
                    price_unit + abs(own[0, j])
                ):
                    pushes[j] += change / curvature
                    for k in range(starts[j], starts[j + 1]):
                        y[rows[k]] -= change / curvature * a[k] * row_weights[rows[k]]
                    has_moved = True
            if not has_moved:
                break
            if sweep == passes - 1:  # one failure spoils the bound, so spare the other nodes
                passes = EXACT_PASSES
        value = lost = bulk = 0.0
        for row in range(len(y)):
            duals[row, i] = y[row]
            value += y[row] * limits[row, i]
            bulk += abs(y[row] * limits[row, i])
        for j in range(size):
            reduced, scale = own[0, j], abs(own[0, j]) + price_unit
            for k in range(starts[j], starts[j + 1]):
                reduced -= a[k] * y[rows[k]]
                scale += abs(a[k] * y[rows[k]])
            q, w, rate = own[1, j], own[4, j], own[5, j]
            first, end = kink_starts[j], kink_starts[j + 1] if has_costs else kink_starts[j]
            x = min(max(minimiser(reduced, q, w, rate, kinks, first, end), own[2, j]), own[3, j])
            slope = reduced + rises[j] if x > z[j, i] else reduced
            is_flat = not (w or q) and abs(slope) <= NEGLIGIBLE * scale
            if is_flat and abs(x) > FAR * REACH * extent:
                turn = (kinks[0, end - 1] if x > 0 else kinks[0, first]) if first < end else z[j, i]
                x = turn + math.copysign(REACH * extent, x)
            part = (
                value_at(x, reduced, q, w, rate, kinks, first, end)
                if abs(x) < math.inf
                else -math.inf
            )
            if abs(x - z[j, i]) > DISTANT * extent:
                lost += value_at(z[j, i], reduced, q, w, rate, kinks, first, end) - part
            value += part
            bulk += abs(part)
        if chances[i] > 0:
            total, loss = total + chances[i] * value, loss + chances[i] * lost
            magnitude += chances[i] * bulk
    return total, loss, magnitude
