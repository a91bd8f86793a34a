"""The environment variables that are read or set before MPI and NumPy load."""

import os

# Set by mpiexec, mpirun and srun in each task, but not in the batch script around them.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
LOCAL_SIZE_VARIABLES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")
RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "ALPS_APP_PE")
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


def launched_rank() -> int:
    return _first_set((*RANK_VARIABLES, "SLURM_PROCID"), 0)


def launched_tasks() -> int:
    return _first_set(SIZE_VARIABLES, 1)


def is_launched() -> bool:
    return _first_set(RANK_VARIABLES, -1) >= 0


def crowding() -> float:
    """The tasks that the launcher has put on each of this host's cores, and at least one."""
    return max(_first_set(LOCAL_SIZE_VARIABLES, 1) / (os.cpu_count() or 1), 1.0)


def is_on_one_host() -> bool:
    if not is_launched() and "SLURM_PROCID" not in os.environ:
        return True
    return _first_set(LOCAL_SIZE_VARIABLES, 0) == launched_tasks()


def _first_set(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)
