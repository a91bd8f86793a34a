"""One thread a rank. This module imports no NumPy, because BLAS reads its settings on loading."""

import os

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads(count: int) -> None:
    """Overrides the environment: site modules often set these to a whole node's cores."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))
