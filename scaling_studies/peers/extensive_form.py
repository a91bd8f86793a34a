"""An extensive form, given straight to one of the free solvers.

Arguments: a file of arrays from `write`, the solver, the relative gap and the seconds allowed.
It prints a `Verdict`. Building the form is not timed, which favours the solver.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

VECTORS = "cost", "lower", "upper", "row_lower", "row_upper"
MARK = "verdict: "


class Verdict(NamedTuple):
    """The solver's own word, as a minimisation. Nothing checks its bound."""

    is_solved: bool
    objective: float = math.inf
    bound: float = -math.inf
    seconds: float = 0.0  # with the solver's set-up

    @property
    def gap(self) -> float:
        width = self.objective - self.bound
        return abs(width) / max(abs(self.objective), 1e-9) if math.isfinite(width) else math.inf

    def tell(self) -> None:
        print(MARK + json.dumps(self), flush=True)

    @classmethod
    def from_output(cls, output: str) -> "Verdict":
        told = output.partition(MARK)[2].partition("\n")[0]
        return cls(*json.loads(told)) if told else cls(False)


Form = dict[str, Any]
Solve = Callable[[Form, float, float], Verdict]


def write(arguments: list[str], path: Path) -> None:
    """The problem is named as on distsp's command line."""
    from distsp.programs.assemble import Subtrees, assemble
    from scaling_studies.instances import compiled

    problem = compiled(arguments)
    program = assemble(problem, Subtrees.whole(problem.tree))
    arrays = {name: getattr(program, name)[0] for name in (*VECTORS, "constant")}
    for name in ("matrix", "hessian"):
        own = sp.csc_matrix(getattr(program, name).member(0))
        arrays |= {f"{name}_{part}": getattr(own, part) for part in ("data", "indices", "indptr")}
    np.savez(path, integer=program.integer, **arrays)


def read(path: str) -> Form:
    form = dict(np.load(path))
    for name, rows in (("matrix", "row_lower"), ("hessian", "cost")):
        parts = tuple(form.pop(f"{name}_{part}") for part in ("data", "indices", "indptr"))
        form[name] = sp.csc_matrix(parts, (len(form[rows]), len(form["cost"])))
    return form | {"constant": float(form["constant"][0])}


def by_piqp(form: Form, gap: float, limit: float) -> Verdict:
    import piqp

    solver, rows = piqp.SparseSolver(), form["matrix"].tocsr()
    solver.settings.eps_duality_gap_rel, solver.settings.eps_rel = gap, 1e-6
    equal = form["row_lower"] == form["row_upper"]
    equations = rows[equal].tocsc(), form["row_lower"][equal]
    ranges = rows[~equal].tocsc(), form["row_lower"][~equal], form["row_upper"][~equal]
    solver.setup(form["hessian"], form["cost"], *equations, *ranges, form["lower"], form["upper"])
    if solver.solve() != piqp.PIQP_SOLVED:
        return Verdict(False)
    info = solver.result.info
    return Verdict(True, info.primal_obj + form["constant"], info.dual_obj + form["constant"])


def by_clarabel(form: Form, gap: float, limit: float) -> Verdict:
    import clarabel

    rows = sp.vstack([form["matrix"], sp.identity(len(form["cost"]))], format="csr")
    least, most = (np.append(form[f"row_{side}"], form[side]) for side in ("lower", "upper"))
    equal = least == most
    above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
    stacked = sp.vstack([rows[equal], -rows[above], rows[below]], format="csc")
    right, count = np.concatenate([most[equal], -least[above], most[below]]), int(equal.sum())
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(right) - count)]
    settings, hessian = clarabel.DefaultSettings(), sp.triu(form["hessian"], format="csc")
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, gap, 1e-6
    found = clarabel.DefaultSolver(hessian, form["cost"], stacked, right, cones, settings).solve()
    if found.status != clarabel.SolverStatus.Solved:
        return Verdict(False)
    return Verdict(True, found.obj_val + form["constant"], found.obj_val_dual + form["constant"])


def _in_highs(form: Form) -> Any:
    import highspy

    highs, matrix, hessian = highspy.Highs(), form["matrix"], sp.tril(form["hessian"], 0, "csc")
    highs.silent()
    sizes = *matrix.shape[::-1], matrix.nnz, 1, 1, form["constant"]
    entries = matrix.indptr, matrix.indices, matrix.data, form["integer"].astype(np.int32)
    highs.passModel(*sizes, *map(form.get, VECTORS), *entries)
    if hessian.nnz:
        highs.passHessian(sizes[0], hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
    return highs


def by_highs(algorithm: str) -> Solve:
    def solve(form: Form, gap: float, limit: float) -> Verdict:
        highs = _in_highs(form)
        options = {"solver": algorithm, "run_crossover": "off", "threads": 1, "time_limit": limit}
        options |= {"ipm_optimality_tolerance": gap, "mip_rel_gap": gap}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus().name
        objective = info.objective_function_value
        if form["integer"].any():
            return Verdict(status == "kOptimal", objective, info.mip_dual_bound)
        # Without a crossover it calls a point within a loose gap unknown.
        is_solved = status == "kOptimal" or (
            status == "kUnknown" and info.max_primal_infeasibility < 1e-3
        )
        return Verdict(True, objective, objective) if is_solved else Verdict(False)

    return solve


def by_scip(form: Form, gap: float, limit: float) -> Verdict:
    """Through an MPS file, which is far quicker than building its model from Python."""
    import pyscipopt

    began, highs = time.perf_counter(), _in_highs(form)
    (model := pyscipopt.Model()).hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        highs.writeModel(path := str(Path(folder, "form.mps")))
        model.readProblem(path)
    return scip_verdict(model, gap, limit - (time.perf_counter() - began))


def scip_verdict(model: Any, gap: float, limit: float) -> Verdict:
    model.setParams({"limits/gap": gap, "limits/time": max(limit, 0.0)})
    model.optimize()
    ends = (
        it if abs(it) < 1e19 else math.copysign(math.inf, it)
        for it in (model.getPrimalbound(), model.getDualbound())
    )
    return Verdict(model.getStatus() in ("optimal", "gaplimit"), *ends)


SOLVERS: dict[str, Solve] = {"PIQP": by_piqp, "Clarabel": by_clarabel, "SCIP": by_scip}
SOLVERS |= {"HiGHS": by_highs("choose"), "HiGHS IPX": by_highs("ipx")}
# Without these extras, HiGHS would run another algorithm in silence.
SOLVERS |= {"HiGHS HiPO": by_highs("hipo")} if find_spec("highspy_extras") else {}


def main(path: str, name: str, gap: str, limit: str) -> None:
    form, began = read(path), time.perf_counter()
    verdict = SOLVERS[name](form, float(gap), float(limit))
    verdict._replace(seconds=time.perf_counter() - began).tell()


if __name__ == "__main__":
    main(*sys.argv[1:])
