"""Small mixed-integer programs solved in rational arithmetic, with no tolerance and no solver."""

import math

from gmpy2 import mpq

INFEASIBLE, UNBOUNDED = math.inf, -math.inf
MOST_NODES = 500


class TooHard(Exception):
    pass


def minimum(cost, bounds, rows, integers):
    """`rows` are (coefficients by column, lower, upper), and a missing limit is None.

    Integer columns must be bounded.
    """
    best, open_nodes = INFEASIBLE, [bounds]
    for _ in range(MOST_NODES):
        if not open_nodes:
            return best
        box = open_nodes.pop()
        value, x = _simplex(cost, box, rows)
        if value == UNBOUNDED:  # with rational data, so is the program if it has any solution
            return UNBOUNDED if minimum({}, bounds, rows, integers) == 0 else INFEASIBLE
        if value >= best:
            continue
        if (j := next((j for j in integers if x[j].denominator != 1), None)) is None:
            best = value
            continue
        for side in ((box[j][0], mpq(math.floor(x[j]))), (mpq(math.ceil(x[j])), box[j][1])):
            open_nodes.append([*box[:j], side, *box[j + 1 :]])
    raise TooHard


def _simplex(cost, bounds, rows):
    """The primal method with bounds and Bland's rule. Each row's activity is a basic variable."""
    limits = [*bounds, *((lower, upper) for _, lower, upper in rows)]
    if any(None not in pair and pair[0] > pair[1] for pair in limits):
        return INFEASIBLE, None
    x = [min((v for v in pair if v is not None), key=abs, default=mpq(0)) for pair in bounds]
    x += [sum((a * x[j] for j, a in row.items()), mpq(0)) for row, _, _ in rows]
    tableau = {len(bounds) + i: dict(row) for i, (row, _, _) in enumerate(rows)}
    while True:
        violated = {i: side for i in tableau if (side := _outside(x[i], *limits[i]))}
        reduced = {}
        for i, weight in (violated or cost).items():
            for j, a in tableau.get(i, {i: 1}).items():
                reduced[j] = reduced.get(j, 0) + weight * a
        movable = (j for j, d in reduced.items() if d and x[j] != limits[j][int(d < 0)])
        if (entering := min(movable, default=None)) is None:
            return (INFEASIBLE, None) if violated else (sum(c * x[j] for j, c in cost.items()), x)
        direction = mpq(1 if reduced[entering] < 0 else -1)
        rates = {i: direction * row[entering] for i, row in tableau.items() if entering in row}
        rates[entering], steps = direction, []
        for i, rate in rates.items():
            side = violated.get(i, 0)
            limit = limits[i][int(side > 0 if side else rate > 0)]
            if limit is not None and side * rate <= 0:
                steps.append(((limit - x[i]) / rate, i))
        if not steps:
            return UNBOUNDED, None
        step, leaving = min(steps)
        for i, rate in rates.items():
            x[i] += step * rate
        if leaving != entering:
            _pivot(tableau, leaving, entering)


def _outside(value, lower, upper):
    return int(upper is not None and value > upper) - int(lower is not None and value < lower)


def _pivot(tableau, leaving, entering):
    row = tableau.pop(leaving)
    pivot = row.pop(entering)
    solved = {j: -a / pivot for j, a in row.items()} | {leaving: 1 / pivot}
    for other in tableau.values():
        if (factor := other.pop(entering, None)) is not None:
            for j, a in solved.items():
                if total := other.get(j, 0) + factor * a:
                    other[j] = total
                else:
                    del other[j]
    tableau[entering] = solved
