"""Programs as modelling tools write them, and their optima by SciPy.

They have bounds written as rows, rows that repeat or hold only earlier columns, fixed columns, and
entries that are zero in some scenarios.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import distsp
from distsp.programs.assemble import Subtrees, assemble


def stage(*parts, **named):
    names = "cost", "matrix", "link", "row_lower", "row_upper", "lower", "upper"
    return distsp.StageArrays(**dict(zip(names, parts, strict=False)), **named)


def untidy(seed, stages=2, integers=False):
    """A problem with a feasible point, and costs that keep it bounded."""
    random, built, path = np.random.default_rng(seed), [], np.zeros(0)
    for t in range(stages):
        outcomes, width = (random.integers(2, 4) if t else 1), random.integers(2, 6)
        point = random.integers(0, 4, width).astype(float)
        path, count = np.append(path, point), random.integers(3, 10)
        shape = count, len(path)
        base = random.integers(-3, 4, shape) * (random.random(shape) < 2 / len(path))
        base = np.vstack([base, base[:2] * random.choice([-2, 1, 3], (2, 1))])
        noise = random.integers(0, 3, (outcomes, *base.shape))
        rows = np.where(random.random(base.shape) < 0.1, noise * base, base).astype(float)

        def around(values, outcomes=outcomes):
            room = random.choice([0, 1, 4, np.inf], (2, 1, values.shape[-1]))
            room = room + random.integers(0, 2, (2, outcomes, 1)) * (
                random.random(room.shape) < 0.15
            )
            return values - room[0], values + room[1]

        (row_lower, row_upper), (lower, upper) = around(rows @ path), around(point)
        cost = random.integers(1, 9, (outcomes, width)) * random.choice([-1, 1], width)
        cost *= np.isfinite(np.where(cost > 0, lower, upper))
        own, link = rows[..., -width:], rows[..., :-width]
        data = [cost, own, link, row_lower, row_upper, lower, upper]
        data = data if t else [None if part is link else part[0] for part in data]
        built.append(stage(*data, integer=random.random(width) < 0.4 * integers))
    return distsp.from_arrays(built)._problem


def planning(snapshots=48, scenarios=4, plants=4, seed=0):
    """Plants and a store are built, and then run to meet a demand or shed it."""
    random, eye = np.random.default_rng(seed), sp.identity(snapshots)
    lag = eye - sp.csr_array(np.roll(np.eye(snapshots), 1, axis=0))
    units = plants + 1  # the columns are their outputs or level, and then what is shed
    balance = sp.hstack([eye] * plants + [-lag, eye])
    matrix = sp.vstack([balance, sp.eye(units * snapshots, (units + 1) * snapshots)])
    links = []
    for _ in range(scenarios):
        shares = random.uniform(-0.2, 1, (units, snapshots, 1)).clip(0)
        shares[plants // 2 :] = 1.0
        links.append(sp.vstack([sp.csr_array((snapshots, units)), -sp.block_diag(list(shares))]))
    demand, idle = (
        random.uniform(50, 100, (scenarios, snapshots)),
        np.zeros((scenarios, units * snapshots)),
    )
    running = np.append(np.linspace(0, 30, plants), [0, 500])
    second = stage(
        np.repeat(running, snapshots) / snapshots,
        matrix,
        links,
        row_lower=np.hstack([demand, idle - np.inf]),
        row_upper=np.hstack([demand, idle]),
    )
    return distsp.from_arrays([stage(np.append(np.linspace(8, 12, plants), 2)), second])._problem


def extensive_form(problem):
    return assemble(problem, Subtrees.whole(problem.tree))


def optimum_by_scipy(problem):
    lp = extensive_form(problem)
    rows = LinearConstraint(lp.matrix.member(0), lp.row_lower[0], lp.row_upper[0])
    bounds, options = Bounds(lp.lower[0], lp.upper[0]), {"mip_rel_gap": 0, "presolve": False}
    found = milp(
        lp.cost[0], constraints=rows, integrality=lp.integer, bounds=bounds, options=options
    )
    assert found.success, found.message
    return found.fun + lp.constant[0, 0]


def lumpy(*given, **named):
    return distsp.from_arrays(lumpy_stages(*given, **named))._problem


def lumpy_stages(seed, stages=2, state="mixed", has_integer_recourse=True):
    """Capacities are bought stage by stage, and then filled with items that cannot be split. Its
    Lagrangian dual mostly leaves a gap. The first `state` is mixed, integer or binary."""
    random, built, before = np.random.default_rng(seed), [], 0
    is_complete = random.random() < 0.7  # or else some items must be served
    for t in range(stages):
        outcomes, kinds, items = (
            random.integers(2, 5 if stages < 4 else 3) if t else 1,
            3,
            3 * (t > 0),
        )
        width, is_last = kinds + items + 1, t == stages - 1
        own, link = np.zeros((outcomes, 3, width)), np.zeros((outcomes, 3, before))
        own[:, :2, kinds:-1] = random.uniform(1, 9, (outcomes, 2, items)).round(2)
        own[:, :2, -1], own[:, 2, :kinds] = -1, random.integers(1, 4, kinds)
        if t:
            sizes = random.integers(0, 5, (2, kinds)) * (3 if t == 1 and state == "binary" else 1)
            link[:, :2, before - built[-1][0].shape[-1] :][..., :kinds] = -sizes
        prices = np.tile(random.uniform(2, 9, kinds).round(1), (outcomes, 1))
        gains = random.uniform(3, 25, (outcomes, items)).round(1)
        cost = np.hstack([prices, -gains, np.full((outcomes, 1), 12.0)])
        upper = np.ones(width)
        upper[:kinds] = (
            0
            if is_last
            else 1
            if state == "binary" and not t
            else random.choice([4, np.inf], kinds)
        )
        upper[-1], lower = np.inf if is_complete else 0.0, np.zeros((outcomes, width))
        lower[:, kinds:-1] = random.random((outcomes, items)) < 0.1
        integer = np.append(random.random(kinds) < 0.5, [True] * items + [False])
        integer[:kinds] |= not t and state != "mixed"
        integer[0] |= not t
        integer &= has_integer_recourse or not t
        limits = np.array([0, 0, random.choice([9, np.inf])])
        built.append((cost, own, link, -np.inf, limits, lower, upper, integer))
        before += width
    first = [part[0] if np.ndim(part) > 1 else part for part in built[0]]
    stages = [stage(*first[:2], None, *first[3:7], integer=first[7])]
    stages += [stage(*parts[:7], integer=parts[7]) for parts in built[1:]]
    return stages
