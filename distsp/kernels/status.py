"""How the solve of one program has ended. Kernels and libraries report it alike."""

from enum import IntEnum


class Status(IntEnum):
    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    STOPPED = 3  # by the deadline
    INACCURATE = 4  # x is feasible and the bound holds, but the two are too far apart
    FAILED = 5
