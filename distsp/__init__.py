"""An MPI-parallel solver for large stochastic programs, with certified gaps.

The names in `__all__` are public, and all modules are internal.
"""

import sys
from typing import TYPE_CHECKING

from distsp.errors import ON_WINDOWS, InputError, InputWarning, SolverError
from distsp.version import __version__

__all__ = [
    "Conflict",
    "ControlStage",
    "Cycle",
    "Distribution",
    "Evaluation",
    "InputError",
    "InputWarning",
    "Interval",
    "Iteration",
    "MarkovChain",
    "Minimum",
    "Policy",
    "Problem",
    "Reduction",
    "Replications",
    "Result",
    "Scenario",
    "Simulation",
    "SolverError",
    "Stage",
    "StageArrays",
    "__version__",
    "evaluate",
    "fit_markov_chain",
    "from_arrays",
    "from_control",
    "from_linopy",
    "from_mpisppy",
    "from_pypsa",
    "from_scenarios",
    "from_stages",
    "load",
    "load_policy",
    "qcsc",
    "report",
    "solve",
]

if TYPE_CHECKING:
    from distsp.api.deterministic import qcsc
    from distsp.api.markov import MarkovChain, fit_markov_chain
    from distsp.api.policy import Policy, load_policy
    from distsp.api.problems import (
        from_arrays,
        from_control,
        from_linopy,
        from_mpisppy,
        from_pypsa,
        from_scenarios,
        from_stages,
        load,
    )
    from distsp.api.result import Result
    from distsp.api.running import evaluate, report, solve
    from distsp.certificate.estimate import Interval
    from distsp.certificate.verdicts import Conflict
    from distsp.evaluation.evaluate import Evaluation
    from distsp.evaluation.replications import Replications
    from distsp.evaluation.simulation import Simulation
    from distsp.evaluation.statistics import Distribution
    from distsp.formats.models.arrays import StageArrays
    from distsp.formats.models.control import ControlStage
    from distsp.formats.models.graphs import Cycle
    from distsp.formats.models.scenarios import Scenario
    from distsp.formats.models.stages import Stage
    from distsp.formats.source import Problem
    from distsp.methods.qcsc import Minimum
    from distsp.run.result import Iteration, Reduction
else:

    def __getattr__(name: str) -> object:
        """Late, since the command line must set the threads before NumPy loads."""
        if name not in __all__:
            raise AttributeError(f"module 'distsp' has no attribute '{name}'")
        if sys.platform == "win32":
            raise ImportError(ON_WINDOWS)
        from distsp import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
