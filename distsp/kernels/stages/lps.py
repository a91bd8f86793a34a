"""The compiled loop over a batch's LPs."""

from distsp.kernels.arrays import Floats1
from distsp.kernels.declare import kernel
from distsp.kernels.stages.pivots import optimise
from distsp.kernels.stages.proof import is_verified
from distsp.kernels.stages.start import (
    keep_basis,
    load_bounds,
    place_nonbasics,
    price,
    rebuild,
    shift_limits,
)
from distsp.kernels.stages.tables import (
    AGE,
    NONE,
    Batch,
    Nodes,
    Stage,
    Tableau,
)

OLDEST = 200  # pivots, after which a tableau is built afresh
REBUILT, COLD = 1, 2  # the attempts at an LP, after one from the last tableau
BOXES = 3  # in a row, after which the LP is taken to be unbounded


@kernel
def solve_lps(
    stage: Stage, nodes: Nodes, batch: Batch, tableau: Tableau, heights: Floats1, clock: float
) -> None:
    last = NONE  # the node whose basis the tableau holds
    is_alike, is_solved = max(len(stage.cost), len(stage.lower), len(stage.upper)) == 1, False
    for member, outcome in enumerate(batch.outcomes):
        node, state = batch.nodes[member], batch.states[member]
        cost = stage.cost[outcome % len(stage.cost)]
        for attempt in range(COLD + 1):
            is_stale = node != last or attempt >= REBUILT or tableau.counts[AGE] > OLDEST
            is_stale |= len(stage.values) > 1
            if is_stale:
                if last != NONE:
                    keep_basis(nodes, last, tableau)
                for k in range(len(tableau.recent) if node != last else 0):
                    tableau.recent[k] = NONE
                rebuild(stage, outcome, nodes, node, tableau, attempt == COLD)
                last = node
            if is_stale or len(stage.cost) > 1:
                price(stage, outcome, tableau)
            is_placed = is_alike and is_solved and not is_stale
            is_placed = is_placed and shift_limits(stage, outcome, state, tableau)
            is_solved = False
            for _ in range(BOXES):  # the answer must not rest on one
                if not (is_placed or load_bounds(stage, outcome, state, tableau)):
                    break
                is_boxed = not is_placed and place_nonbasics(stage, tableau)
                is_feasible = optimise(stage, nodes, node, tableau, heights)
                if not (is_feasible and is_boxed):
                    is_solved = is_feasible
                    break
            is_solved = is_solved and is_verified(stage, nodes, batch, member, tableau, cost, clock)
            if is_solved:
                break
    if last != NONE:
        keep_basis(nodes, last, tableau)
