# ruff: noqa: F401
"""The Python interface, which the package hands on under the names in its `__all__`."""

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
