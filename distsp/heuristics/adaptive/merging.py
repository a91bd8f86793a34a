"""Merging the ranks' solutions, so that their gains in different parts of the tree add up.

This is the partition crossover of Tinós, Whitley and Chicano, Partition crossover for
pseudo-Boolean optimization.
"""

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.extensive_form import ExtensiveForm
from distsp.parallel.communicator import Communicator


def merged(form: ExtensiveForm, x: Floats, y: Floats) -> Floats:
    """The columns in which two solutions differ fall into parts that share no product, and no row
    that a mixture could break. Each part takes the cheaper of its two values."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    program, differs = form.program, x != y
    matrix, hessian, size = program.matrix, program.hessian, program.columns + program.rows
    changes, now = matrix.values[0] * (y - x)[matrix.columns], form.activities(x)
    least, most = (
        now + np.bincount(matrix.rows, side(changes, 0.0), program.rows)
        for side in (np.minimum, np.maximum)
    )
    can_break = (least < program.row_lower[0]) | (most > program.row_upper[0])
    entries = (changes != 0) & can_break[matrix.rows]
    products = differs[hessian.rows] & differs[hessian.columns]
    tails = np.append(matrix.columns[entries], hessian.columns[products])
    heads = np.append(program.columns + matrix.rows[entries], hessian.rows[products])
    graph = coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(size, size))
    parts = connected_components(graph, directed=False)[1][: program.columns]
    slopes = program.cost[0] + hessian.times((x + y)[None])[0] / 2
    return np.where((np.bincount(parts, slopes * (y - x)) < 0)[parts], y, x)


def merged_over_ranks(form: ExtensiveForm, x: Floats | None, comm: Communicator) -> Floats | None:
    """Ranks merge in pairs, so none gets more than log₂ of their solutions. Collective."""
    step = 1
    while step < comm.size:
        place = comm.rank % (2 * step)
        sent = {comm.rank - step: x} if place == step else {}
        sources = [comm.rank + step] * (place == 0 and comm.rank + step < comm.size)
        for y in comm.exchange(sent, sources):
            x = y if x is None else x if y is None else merged(form, x, y)
        step *= 2
    return comm.broadcast(x)
