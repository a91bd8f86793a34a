"""An extensive form, given straight to one of the free solvers.

Arguments: a file of arrays from `write`, the solver, and the relative gap. Prints the objective and
the seconds that the solver took, with its set-up; it fails if the solver does.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

NAMES = "cost", "lower", "upper", "row_lower", "row_upper"
Solve = Callable[[Any, dict[str, Any], float], float | None]


def write(files: list[str], path: Path) -> None:
    import distsp
    from distsp.parallel.communicator import Communicator
    from distsp.problem.assemble import Subtrees, assemble
    from distsp.run.options import Options
    from distsp.run.preparation import prepare
    from distsp.timing import Timers

    problem = prepare(distsp.load(*files), Options(), Communicator(Timers()))
    program = assemble(problem, Subtrees.whole(problem.tree))
    matrix, vectors = program.matrix.member(0), {name: getattr(program, name)[0] for name in NAMES}
    np.savez(path, values=matrix.data, rows=matrix.indices, starts=matrix.indptr, **vectors)


def by_piqp(matrix: Any, lp: dict[str, Any], gap: float) -> float | None:
    import piqp

    solver, rows, equal = piqp.SparseSolver(), matrix.tocsr(), lp["row_lower"] == lp["row_upper"]
    solver.settings.eps_duality_gap_rel, solver.settings.eps_rel = gap, 1e-6
    equations = rows[equal].tocsc(), lp["row_lower"][equal]
    ranges = rows[~equal].tocsc(), lp["row_lower"][~equal], lp["row_upper"][~equal]
    flat = sp.csc_matrix((matrix.shape[1],) * 2)
    solver.setup(flat, lp["cost"], *equations, *ranges, lp["lower"], lp["upper"])
    return float(lp["cost"] @ solver.result.x) if solver.solve() == piqp.PIQP_SOLVED else None


def by_clarabel(matrix: Any, lp: dict[str, Any], gap: float) -> float | None:
    import clarabel

    rows = sp.vstack([matrix, sp.identity(matrix.shape[1])], format="csr")
    least, most = np.append(lp["row_lower"], lp["lower"]), np.append(lp["row_upper"], lp["upper"])
    equal = least == most
    above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
    stacked = sp.vstack([rows[equal], -rows[above], rows[below]], format="csc")
    right, count = np.concatenate([most[equal], -least[above], most[below]]), int(equal.sum())
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(right) - count)]
    settings, flat = clarabel.DefaultSettings(), sp.csc_matrix((matrix.shape[1],) * 2)
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, gap, 1e-6
    found = clarabel.DefaultSolver(flat, lp["cost"], stacked, right, cones, settings).solve()
    return float(found.obj_val) if found.status == clarabel.SolverStatus.Solved else None


def by_highs(algorithm: str) -> Solve:
    def solve(matrix: Any, lp: dict[str, Any], gap: float) -> float | None:
        import highspy

        highs, (rows, columns) = highspy.Highs(), matrix.shape
        highs.silent()
        options = {"solver": algorithm, "run_crossover": "off", "ipm_optimality_tolerance": gap}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        entries = matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32)
        highs.passModel(columns, rows, matrix.nnz, 1, 1, 0.0, *map(lp.get, NAMES), *entries)
        highs.run()
        # Without a crossover it calls a point within a loose gap unknown.
        is_feasible = highs.getInfo().max_primal_infeasibility < 1e-3
        return float(highs.getObjectiveValue()) if is_feasible else None

    return solve


SOLVERS: dict[str, Solve] = {"PIQP": by_piqp, "Clarabel": by_clarabel}
SOLVERS |= {f"HiGHS {name}": by_highs(name) for name in ("simplex", "ipx")}
SOLVERS |= {"HiGHS hipo": by_highs("hipo")} if find_spec("highspy_extras") else {}


def main(path: str, name: str, gap: str) -> None:
    lp = dict(np.load(path))
    shape = len(lp["row_lower"]), len(lp["cost"])
    matrix = sp.csc_matrix((lp.pop("values"), lp.pop("rows"), lp.pop("starts")), shape)
    began = time.perf_counter()
    if (objective := SOLVERS[name](matrix, lp, float(gap))) is None:
        raise SystemExit(f"{name} has not solved it")
    print(objective, time.perf_counter() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
