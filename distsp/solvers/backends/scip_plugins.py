"""The plug-ins through which SCIP calls a `LazySearch`."""

from typing import Any

import pyscipopt


class Rows(pyscipopt.Conshdlr):  # type: ignore[misc]
    """The lazy rows."""

    def __init__(self, search: Any) -> None:
        self._search = search

    def consinitsol(self, constraints: Any) -> None:
        self._search.begin_tree()

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        return {"result": self._search.check(solution)}

    def consprop(self, *_: Any) -> dict[str, int]:
        return {"result": self._search.propagate()}

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return {"result": self._search.separate()}

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return {"result": self._search.enforce()}

    def consenfops(self, *_: Any) -> dict[str, int]:
        return {"result": pyscipopt.SCIP_RESULT.SOLVELP}

    def conslock(self, constraint: Any, kind: int, down: int, up: int) -> None:
        self._search.lock(kind, down, up)


class IntoBoxes(pyscipopt.Branchrule):  # type: ignore[misc]
    """The first branching, into the nodes that the search starts from."""

    def __init__(self, search: Any) -> None:
        self._search = search

    def branchexeclp(self, *_: Any) -> dict[str, int]:
        return {"result": self._search.branch_into_boxes()}

    branchexecps = branchexecext = branchexeclp


class News(pyscipopt.Heur):  # type: ignore[misc]
    """A heuristic is where SCIP takes solutions and cutoffs from outside."""

    def __init__(self, search: Any) -> None:
        self._search = search

    def heurexec(self, *_: Any) -> dict[str, int]:
        self._search.pass_news(self)
        return {"result": pyscipopt.SCIP_RESULT.DIDNOTFIND}
