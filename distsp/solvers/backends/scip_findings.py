"""What one of SCIP's searches has learnt that spares another, of the same program, its root."""

from typing import Any, NamedTuple

import numpy as np
from pyscipopt import SCIP_BRANCHDIR
from pyscipopt.scip import Expr, ExprCons, Term

from distsp.arrays import Floats

# A root with the cuts of another has nothing more to find.
BRIEF_ROOT = {"separating/maxroundsroot": 1, "heuristics/rens/freq": -1} | {
    f"separating/{kind}/freq": -1 for kind in ("aggregation", "gomory", "zerohalf")
}
DIRECTIONS = {SCIP_BRANCHDIR.DOWNWARDS: -1.0, SCIP_BRANCHDIR.UPWARDS: 1.0}
RELIABLE = 5  # observations, after which SCIP trusts a pseudocost without strong branching

Cut = tuple[float, float, dict[int, float]]  # its limits, and its entries by column


class Findings(NamedTuple):
    """The cuts hold only for solutions below the finder's cutoff, which its bound heeds."""

    cuts: list[Cut]
    pseudocosts: Floats  # columns × directions; NaN where unknown

    def add_cuts(self, model: Any, columns: list[Any]) -> None:
        """Before the search. They only tighten its LPs, and refuse no solution."""
        model.setParams(BRIEF_ROOT)
        roles = {"enforce": False, "check": False, "propagate": False, "removable": True}
        for least, most, entries in self.cuts:
            row = Expr({Term(columns[j]): value for j, value in entries.items()})
            model.addCons(ExprCons(row, least, most), **roles)

    def add_pseudocosts(self, model: Any, columns: list[Any]) -> None:
        """During the search."""
        for j in np.flatnonzero(np.isfinite(self.pseudocosts).all(axis=1)).tolist():
            if (column := model.getTransformedVar(columns[j])).isActive():
                for step, gain in zip(DIRECTIONS.values(), self.pseudocosts[j], strict=True):
                    for _ in range(RELIABLE):
                        model.updateVarPseudocost(column, step, gain, 1.0)


def root_cuts(model: Any, columns: list[Any]) -> list[Cut]:
    """Those in the LP, which must be the root's. A cut on a column that presolve has made is left
    out."""
    places, found = {model.getTransformedVar(it).ptr(): j for j, it in enumerate(columns)}, []
    for row in model.getLPRowsData():
        own = [places.get(it.getVar().ptr(), -1) for it in row.getCols()]
        if row.isRemovable() and not row.isLocal() and -1 not in own:
            limits = row.getLhs() - row.getConstant(), row.getRhs() - row.getConstant()
            found.append((*limits, dict(zip(own, row.getVals(), strict=True))))
    return found


def pseudocosts(model: Any, columns: list[Any]) -> Floats:
    """Of the columns that a search has branched on."""
    found = np.full((len(columns), len(DIRECTIONS)), np.nan)
    for j, column in enumerate(map(model.getTransformedVar, columns)):
        if column.isActive() and any(map(column.getNBranchings, DIRECTIONS)):
            found[j] = [model.getVarPseudocost(column, it) for it in DIRECTIONS]
    return found
