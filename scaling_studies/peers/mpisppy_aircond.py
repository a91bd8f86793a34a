"""Prints the seconds an iteration of mpi-sppy's PH takes on its own AirCond model, with Gurobi."""

import math
import sys
import time

from mpisppy.opt.ph import PH
from mpisppy.tests.examples import aircond
from mpisppy.utils.sputils import create_nodenames_from_branching_factors

ITERATIONS = 4


def seconds_an_iteration(branching: list[int]) -> float:
    solver_options = {"Threads": 1}
    options = {
        "solver_name": "gurobi_persistent",
        "PHIterLimit": ITERATIONS,
        "defaultPHrho": 1.0,
        "convthresh": 0.0,
        "verbose": False,
        "display_progress": False,
        "display_timing": False,
        "iter0_solver_options": solver_options,
        "iterk_solver_options": solver_options,
    }
    parameters = {name: default for name, (_, default) in aircond.parms.items()}
    hedging = PH(
        options,
        [f"scen{number}" for number in range(math.prod(branching))],
        aircond.scenario_creator,
        all_nodenames=create_nodenames_from_branching_factors(branching),
        scenario_creator_kwargs={
            **parameters,
            "branching_factors": branching,
            "QuadShortCoeff": 0.3,
        },
    )
    hedging.PH_Prep()
    hedging.Iter0()
    began = time.perf_counter()
    hedging.iterk_loop()
    return (time.perf_counter() - began) / ITERATIONS


if __name__ == "__main__":
    print(seconds_an_iteration([int(width) for width in sys.argv[1].split(",")]))
