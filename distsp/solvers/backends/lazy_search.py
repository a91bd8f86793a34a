"""SCIP's branch and cut on a MILP some of whose rows are only found as it goes.

The search can be continued, can start from open nodes, and can give those back, as boxes.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from greenlet import getcurrent, greenlet
from pyscipopt import SCIP_RESULT as RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from distsp import clock
from distsp.arrays import Bools, Floats, Ints
from distsp.errors import Breakdown, OutOfTime
from distsp.programs.batch import Programs
from distsp.solvers.backends import scip
from distsp.solvers.backends.scip_boxes import Box, add_child, limits_of
from distsp.solvers.backends.scip_findings import Findings, pseudocosts, root_cuts
from distsp.solvers.backends.scip_plugins import IntoBoxes, News, Rows
from distsp.solvers.interface import SolverSettings

LAST = -9_999_999  # a priority: the oracle sees only points that meet all the known rows
OPTIONS = {
    **scip.PLAIN,
    # These would take the known rows for all that there are.
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    # Open nodes must be told in the program's own columns and costs.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "misc/scaleobj": False,
    "numerics/feastol": 1e-6,
    "estimation/restarts/restartpolicy": "n",  # a restart would lose the open nodes
    # On dense cuts, all this costs a node many times what its LP does.
    **{f"separating/{kind}/freq": 0 for kind in ("aggregation", "gomory", "zerohalf")},
    **{f"constraints/{kind}/propfreq": -1 for kind in ("linear", "knapsack")},
    "separating/maxrounds": 1,
    "separating/poolfreq": 0,
    "conflict/enable": False,
    "timing/statistictiming": False,
}


class Occasion(IntEnum):
    NODE = 0  # a fractional point
    ROOT = 1  # one at the root, whose bound all nodes share
    GUESS = 2  # a heuristic's solution, which may be refused for no reason
    LEAF = 3  # a node's whole optimum


class Verdict(NamedTuple):
    rows: Floats  # that the point violates: a lower limit, and entries on the lazy columns
    value: float = -math.inf  # if there are none: a bound on all solutions with the point's state


class LazySearch:
    """The lazy columns are the `state`, and then the `estimates`, which may only be too low."""

    def __init__(
        self,
        program: Programs,
        state: Ints,
        estimates: Ints,
        is_wide: Bools,
        oracle: Callable[[Floats, Occasion], Verdict],
        boxes: list[Box],
        settings: SolverSettings,
        inherited: Findings | None = None,
    ) -> None:
        self._program, self._oracle, self._boxes, self._settings = program, oracle, boxes, settings
        self._state, self._estimates, self._lazy = state, estimates, np.append(state, estimates)
        self._model = model = scip.new_model()
        self._columns = scip.load(model, program)
        self._terms = [Term(self._columns[j]) for j in self._lazy]
        priorities = {"enfopriority": LAST, "chckpriority": LAST, "sepafreq": 1, "propfreq": 1}
        model.includeConshdlr(Rows(self), "lazy", "", needscons=False, **priorities)
        model.includeBranchrule(IntoBoxes(self), "boxes", "", -LAST, -1, 1.0)
        timing = pyscipopt.SCIP_HEURTIMING
        timing = timing.BEFORENODE | timing.DURINGLPLOOP
        model.includeHeur(News(self), "news", "", "n", timingmask=timing)
        model.setParams(OPTIONS)
        scip.mind_wide_integers(model, self._columns, is_wide)
        self._findings = inherited  # or else its own, once it has left its root
        if inherited:
            inherited.add_cuts(model, self._columns)
        self._roots: dict[int, Floats] | None = None  # the boxes' limits by node, once branched to
        self._given: set[int] = set()  # nodes that are now another search's
        self._floor = min(bound for bound, _ in boxes)  # which no restart may lose
        self._cutoff, self._solution = math.inf, list[Floats]()
        self._interruption: BaseException | None = None
        self._frozen: list[Box] | None = None  # the open nodes, once SCIP's cannot be trusted
        self._call: greenlet | None = None  # SCIP's, which is false once it has returned
        self._pause_at = math.inf
        self.closed = math.inf  # the least bound of the nodes that are closed

    @property
    def nodes(self) -> int:
        return self._model.getNTotalNodes() if self._is_searching else 0

    @property
    def count(self) -> int:
        """About the number of open nodes, and zero only if there are none."""
        if self._frozen is not None:
            return len(self._frozen)
        if not self._is_branched:
            return len(self._boxes)
        return max(self._model.getNNodesLeft() - len(self._given), 1)

    @property
    def bound(self) -> float:
        """The least bound of the open nodes."""
        if self._frozen is not None:
            return min((bound for bound, _ in self._frozen), default=math.inf)
        return self._floor

    @property
    def findings(self) -> Findings | None:
        if self._findings and self._frozen is None and self._is_branched:
            own, before = pseudocosts(self._model, self._columns), self._findings.pseudocosts
            return self._findings._replace(pseudocosts=np.where(np.isnan(own), before, own))
        return self._findings

    def offer(self, x: Floats) -> None:
        """A solution for SCIP's heuristics to start from."""
        self._solution.append(x)

    def prune_at(self, cutoff: float) -> None:
        self._cutoff = min(self._cutoff, cutoff)

    @property
    def is_suspended(self) -> bool:
        """Whether it has paused within its root."""
        return bool(self._call)

    def advance(self, nodes: int, seconds: float = math.inf) -> None:
        """Go on for that many nodes, or until those seconds are over. An error in the oracle ends
        the search, and is raised here."""
        model, unit, self._pause_at = self._model, self._program.cost_unit, clock.now() + seconds
        left = model.getSolvingTime() + clock.on_the_wall(max(self._settings.seconds_left, 0.0))
        model.setParam("limits/time", min(left, scip.INFINITY))
        model.setParam("limits/totalnodes", self.nodes + nodes)
        try:
            if not self._call:
                self._take_cutoff()
                self._call = greenlet(lambda: model.optimize())
                self._call.gr_context = getcurrent().gr_context
            self._call.switch()
        except Exception as error:
            if not scip.is_failure(error):
                raise
            self._interruption = Breakdown(f"the master's search has failed: {error}")
            self._frozen = self._frozen or [(max(b, self._floor), own) for b, own in self._boxes]
        if self._frozen is None:
            self.closed = min(self.closed, scip.finite(model.getPrimalbound()) * unit)
            if self._call:
                self._floor = max(self._floor, scip.finite(model.getDualbound()) * unit)
            elif model.getStatus() in ("optimal", "infeasible"):
                self._frozen = []
            elif model.getStatus() in ("unbounded", "inforunbd"):
                self._interruption = Breakdown("the master's search has found no bound")
                self._frozen = self._boxes
            elif self._is_searching:
                self._floor = max(self._floor, scip.finite(model.getDualbound()) * unit)
        if self._interruption:
            raise self._interruption

    def open_boxes(self) -> list[Box]:
        if self._frozen is not None:
            return self._frozen
        return self._boxes_of([node for some in self._open_nodes() for node in some])

    def close(self) -> None:
        """SCIP calls its plug-ins as it frees a problem, which is too late once Python has begun to
        collect them. The open nodes stay known."""
        self._frozen = self.open_boxes()
        if self._call:
            self._interruption, self._pause_at = OutOfTime(), math.inf
            self._model.interruptSolve()
            self._call.switch()
        self._model.freeProb()

    def give_away(self, parts: int, below: float) -> list[list[Box]]:
        """Deal the leaves with lower bounds into parts, and close all but the first part's."""
        if self._frozen is not None or not self._is_branched:
            return [[] for _ in range(parts - 1)]
        leaves = sorted(self._open_nodes()[0], key=lambda node: node.getLowerbound())
        leaves = [node for node in leaves if self._bound_of(node) < below]
        shares = [leaves[k::parts] for k in range(parts - 1)]
        boxes = [self._boxes_of(share) for share in shares]
        # SCIP's `cutoffNode` on a leaf would end its search early, with a bound that is too high.
        self._given.update(node.getNumber() for share in shares for node in share)
        return boxes

    @property
    def _is_searching(self) -> bool:
        return bool(self._model.getStage() == pyscipopt.SCIP_STAGE.SOLVING)

    @property
    def _is_branched(self) -> bool:
        return self._is_searching and self._roots is not None

    def _open_nodes(self) -> list[list[Any]]:
        """Leaves, children and siblings."""
        nodes = self._model.getOpenNodes() if self._is_branched else [[]]
        return [[node for node in some if node.getNumber() not in self._given] for some in nodes]

    def _offset(self) -> float:
        return self._model.getObjoffset(True) + self._model.getObjoffset(False)

    def _bound_of(self, node: Any) -> float:
        own = (scip.finite(node.getLowerbound()) + self._offset()) * self._program.cost_unit
        return max(own, self._floor)

    def _boxes_of(self, nodes: list[Any]) -> list[Box]:
        if not self._is_branched:
            return [(max(bound, self._floor), limits) for bound, limits in self._boxes]
        assert self._roots is not None
        integers = {j: self._columns[j] for j in np.flatnonzero(self._program.integer).tolist()}
        nodes = [node for node in nodes if self._bound_of(node) < self.closed]
        limits = limits_of(self._model, integers, self._roots, nodes)
        return list(zip(map(self._bound_of, nodes), limits, strict=True))

    def _take_cutoff(self) -> None:
        if self._cutoff / self._program.cost_unit < self._model.getObjlimit():
            self._model.setObjlimit(self._cutoff / self._program.cost_unit)
            self.closed = min(self.closed, self._cutoff)

    def pass_news(self, heuristic: Any) -> None:
        model = self._model
        while self._solution:
            # Its neighbourhood searches take only solutions in the presolved problem's terms.
            x, own = self._solution[-1], [model.getTransformedVar(it) for it in self._columns]
            fits = all(
                it.getLbGlobal() <= v <= it.getUbGlobal() for it, v in zip(own, x, strict=True)
            )
            solution = model.createSol(heuristic) if fits else model.createOrigSol(heuristic)
            for column, value in zip(self._columns, x.tolist(), strict=True):
                model.setSolVal(solution, column, value)
            model.trySol(solution, printreason=False)
            self._solution.pop()
        self._take_cutoff()

    def lock(self, kind: int, down: int, up: int) -> None:
        for j in self._state:
            self._model.addVarLocksType(self._columns[j], kind, down + up, down + up)
        for j in self._estimates:
            self._model.addVarLocksType(self._columns[j], kind, down, up)

    def begin_tree(self) -> None:
        """A restart drops SCIP's tree, and the next one starts from the boxes again."""
        self._roots, self._given = None, set()

    def propagate(self) -> int:
        """A node that was given away is closed when its turn comes."""
        node = self._model.getCurrentNode() if self._given else None
        if node is None or node.getNumber() not in self._given:
            return RESULT.DIDNOTFIND
        self._given.remove(node.getNumber())
        return RESULT.CUTOFF

    def branch_into_boxes(self) -> int:
        if self._roots is not None:
            return RESULT.DIDNOTRUN
        model, self._roots = self._model, {}
        if self._findings:
            self._findings.add_pseudocosts(model, self._columns)
        elif not model.getDepth() and model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            cuts = root_cuts(model, self._columns)
            self._findings = Findings(cuts, pseudocosts(model, self._columns))
        if not all(len(limits) for _, limits in self._boxes):
            return RESULT.DIDNOTRUN
        for bound, limits in self._boxes:
            own = max(bound / self._program.cost_unit - self._offset(), -scip.INFINITY)
            if (number := add_child(model, self._columns, own, limits)) is not None:
                self._roots[number] = limits
        return RESULT.BRANCHED if self._roots else RESULT.CUTOFF

    def check(self, solution: Any) -> int:
        value = self._model.getSolObjVal(solution) * self._program.cost_unit
        if value >= self._cutoff and not self._solution:  # most guesses are, and cost no call then
            return RESULT.INFEASIBLE
        x, verdict = self._ask(solution, Occasion.GUESS)
        is_right = verdict and not len(verdict.rows) and self._value(x) >= verdict.value
        return RESULT.FEASIBLE if is_right else RESULT.INFEASIBLE

    def separate(self) -> int:
        """A row costs later nodes less than a constraint does, but may be dropped."""
        model = self._model
        is_root = not model.getDepth()
        if not (verdict := self._ask(None, Occasion.ROOT if is_root else Occasion.NODE)[1]):
            return RESULT.DIDNOTFIND
        if is_root:
            return RESULT.CONSADDED if self._add(verdict.rows) else RESULT.DIDNOTFIND
        for limit, *entries in verdict.rows.tolist():
            row = model.createEmptyRowUnspec(lhs=limit, rhs=None, local=False)
            model.cacheRowExtensions(row)
            for j, entry in zip(self._lazy.tolist(), entries, strict=True):
                if entry:
                    model.addVarToRow(row, self._columns[j], entry)
            model.flushRowExtensions(row)
            is_infeasible = model.addCut(row, forcecut=True)
            model.releaseRow(row)
            if is_infeasible:
                return RESULT.CUTOFF
        return RESULT.SEPARATED if len(verdict.rows) else RESULT.DIDNOTFIND

    def enforce(self) -> int:
        x, verdict = self._ask(None, Occasion.LEAF)
        if not verdict:  # the node has no verdict, so nothing that SCIP does from here on counts
            if self._frozen is None:
                nodes = [node for some in self._open_nodes() for node in some]
                self.closed = min(
                    self.closed, scip.finite(self._model.getPrimalbound()) * self._program.cost_unit
                )
                self._frozen = self._boxes_of([self._model.getCurrentNode(), *nodes])
            return RESULT.CUTOFF
        if self._add(verdict.rows):
            return RESULT.CONSADDED
        return (
            RESULT.FEASIBLE if self._value(x) >= verdict.value else self._isolate(x, verdict.value)
        )

    def _isolate(self, x: Floats, value: float) -> int:
        """No row tells this state's cost. So branch until a node holds no other, and close that."""
        model, whole = self._model, self._state
        if not self._program.integer[whole].all():  # rounding has kept a row from telling
            self.closed = min(self.closed, self._value(x))
            return RESULT.CUTOFF
        if (result := self.branch_into_boxes()) != RESULT.DIDNOTRUN:
            return result
        columns = [model.getTransformedVar(self._columns[j]) for j in whole]
        ranges = np.array([it.getUbLocal() - it.getLbLocal() for it in columns])
        if not (ranges > 0.5).any():
            self.closed = min(self.closed, value)
            return RESULT.CUTOFF
        k = int(np.where(ranges > 0.5, ranges, np.inf).argmin())
        model.branchVarVal(columns[k], x[whole[k]])
        return RESULT.BRANCHED

    def _ask(self, solution: Any, occasion: Occasion) -> tuple[Floats, Verdict | None]:
        x = scip.values(self._model, self._columns, solution)
        if occasion >= Occasion.GUESS:
            x = np.where(self._program.integer, x.round(), x)
        self._pause_if_due()
        try:
            if not self._interruption:
                x = x.clip(self._program.lower[0], self._program.upper[0]) + 0.0
                return x, self._oracle(x, occasion)
        except BaseException as error:  # which SCIP would swallow
            self._interruption = error
            self._model.interruptSolve()
        return x, None

    def _pause_if_due(self) -> None:
        """SCIP can stop between nodes. Stopped within its root, it would make no more cuts there,
        so its call is suspended instead."""
        model = self._model
        if clock.now() < self._pause_at or self._interruption or not self._is_searching:
            return
        if self._is_branched or self._findings or model.getDepth():
            model.setParam("limits/totalnodes", max(self.nodes, 2))  # the root only deals boxes
        elif self._call and self._call.parent:
            self._call.parent.switch()

    def _value(self, x: Floats) -> float:
        return float(self._program.objective_at(x[None])[0])

    def _add(self, rows: Floats) -> bool:
        for limit, *entries in rows.tolist():
            row = Expr({term: it for term, it in zip(self._terms, entries, strict=True) if it})
            self._model.addCons(ExprCons(row, limit, None), removable=True)
        return bool(len(rows))
