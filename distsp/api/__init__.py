"""The Python interface, which the package hands on under the names in its `__all__`."""

from distsp.api.deterministic import qcsc as qcsc
from distsp.api.markov import MarkovChain as MarkovChain, fit_markov_chain as fit_markov_chain
from distsp.api.policy import Policy as Policy, load_policy as load_policy
from distsp.api.problems import (
    from_arrays as from_arrays,
    from_control as from_control,
    from_linopy as from_linopy,
    from_mpisppy as from_mpisppy,
    from_pypsa as from_pypsa,
    from_scenarios as from_scenarios,
    from_stages as from_stages,
    load as load,
)
from distsp.api.result import Result as Result
from distsp.api.running import evaluate as evaluate, report as report, solve as solve
from distsp.certificate.estimate import Interval as Interval
from distsp.certificate.verdicts import Conflict as Conflict
from distsp.evaluation.evaluate import Evaluation as Evaluation
from distsp.evaluation.replications import Replications as Replications
from distsp.evaluation.simulation import Simulation as Simulation
from distsp.evaluation.statistics import Distribution as Distribution
from distsp.formats.models.arrays import StageArrays as StageArrays
from distsp.formats.models.control import ControlStage as ControlStage
from distsp.formats.models.graphs import Cycle as Cycle
from distsp.formats.models.scenarios import Scenario as Scenario
from distsp.formats.models.stages import Stage as Stage
from distsp.formats.source import Problem as Problem
from distsp.methods.qcsc import Minimum as Minimum
from distsp.run.result import Iteration as Iteration, Reduction as Reduction
