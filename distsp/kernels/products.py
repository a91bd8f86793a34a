"""Products with sparse matrices that are lists of entries. A short run that needs no other sparse
algebra is spared the loading of SciPy's, which takes longer than its solve."""

from distsp.kernels.arrays import Floats1, Floats2, Ints1
from distsp.kernels.declare import kernel

POSITIVE = 2**63 - 1  # a mask that spares each access the test for a negative index


@kernel
def add_products(rows: Ints1, columns: Ints1, values: Floats2, x: Floats2, into: Floats2) -> None:
    """Add each matrix times its row of x. Either has a row a member, or one for all."""
    for member in range(len(into)):
        own, vector = values[min(member, len(values) - 1)], x[min(member, len(x) - 1)]
        total = into[member]
        for e in range(len(rows)):
            total[rows[e] & POSITIVE] += own[e] * vector[columns[e] & POSITIVE]


@kernel
def add_matrix_product(
    rows: Ints1, columns: Ints1, values: Floats1, block: Floats2, into: Floats2
) -> None:
    """Add one matrix times a dense block."""
    for e in range(len(rows)):
        source, target, value = block[columns[e]], into[rows[e]], values[e]
        for k in range(len(target)):
            target[k] += value * source[k]
