"""An MPI-parallel solver for large stochastic programs, with certified gaps.

The names in `__all__` are public, and all modules are internal.
"""

import sys
from typing import TYPE_CHECKING

from distsp.errors import ON_WINDOWS, InputError, InputWarning, SolverError
from distsp.version import __version__

# ruff: noqa: F405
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
    from distsp.api import *  # noqa: F403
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
