"""Watching that the policy of a run meets its integer rows to rounding."""

import numpy as np

from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import CHECKED_ENTRIES, Policy
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.integer_rows import Side, fragile_rows, noise_of, rounding_of

FEW_SIDES = 32  # whose digits add little to a problem


class RowsExceeded(Exception):
    """The best policy did so, and has been withdrawn. Raised on all ranks, with the rows that
    need writing out in digits."""

    def __init__(self, sides: set[Side]) -> None:
        self.sides = sides


class IntegerRowWatch:
    """Methods go by a solver's tolerance, so only the run's own certificate is watched."""

    def __init__(self, problem: CompiledProblem, comm: Communicator) -> None:
        self._problem, self._comm = problem.as_given, comm
        stages = range(len(problem.stages) * problem.has_integers)
        self._rows = {t: own for t in stages if len(own := fragile_rows(self._problem, t))}
        self._passed: Policy | None = None

    def check(self, certificate: Certificate) -> None:
        """The last policy that passed replaces one that fails. Collective."""
        if not self._rows:
            return
        policy, root = certificate.policy, certificate.first_stage
        if policy and self._comm.any(policy is not self._passed):
            sides = self._exceeded(policy)
        elif root is not None and not policy:
            sides = self._exceeded(Policy(range(1), [0], [root[None]]))
        else:
            return
        if not self._comm.any(sides):
            self._passed = policy
            return
        certificate.withdraw()  # the bound too, which comes from the solver that was misled
        if self._passed:
            certificate.offer_policy(self._passed)
        # Solvers also cut off good points by such rows, which no check of a policy can show.
        shares_warm_starts = self._sides()
        shares_warm_starts = shares_warm_starts if len(shares_warm_starts) <= FEW_SIDES else set()
        raise RowsExceeded(shares_warm_starts.union(*self._comm.gather(sides)))

    def _sides(self) -> set[Side]:
        sides = set[Side]()
        for t, rows in self._rows.items():
            stage = self._problem.stages[t]
            for sign, name in ((1, "row_upper"), (-1, "row_lower")):
                has_limit = np.isfinite(getattr(stage.template, name))
                has_limit[stage.varying.get(name, [])] = True
                sides |= {Side(t, row, sign) for row in rows[has_limit[rows]].tolist()}
        return sides

    def _exceeded(self, policy: Policy) -> set[Side]:
        problem, sides = self._problem, set[Side]()
        for t, rows in self._rows.items():
            stage, noise = problem.stages[t], noise_of(problem, t)
            count = len(policy.decisions[t]) if t < len(policy.decisions) else 0
            step = max(1, CHECKED_ENTRIES // (stage.columns + len(stage.matrix.rows)))
            for start in range(0, count, step):
                nodes = policy.first_nodes[t] + np.arange(start, min(start + step, count))
                values = problem.values(t, nodes)
                x = policy.path_values(problem, t, nodes, stage.distinct_columns)
                matrix = stage.compact_matrix(values.matrix)
                activity, rounding = matrix.times(x), rounding_of(matrix, x) + noise
                for sign, limits in ((1, values.row_upper), (-1, values.row_lower)):
                    is_exceeded = (sign * (activity - limits) > rounding)[:, rows].any(axis=0)
                    sides |= {Side(t, row, sign) for row in rows[is_exceeded].tolist()}
        return sides
