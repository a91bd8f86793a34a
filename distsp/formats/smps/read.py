"""Compiling SMPS files to the problem form."""

from distsp.arrays import Floats, Ints
from distsp.formats.smps.core import read_core
from distsp.formats.smps.locate import SmpsFiles, stem
from distsp.formats.smps.periods import read_periods
from distsp.formats.smps.randomness import Randomness
from distsp.formats.smps.stoch import read_stoch
from distsp.formats.smps.templates import StageLayout, without_semicontinuous
from distsp.problem.model import Problem


def read_smps(files: SmpsFiles, sample: int | None = None, seed: int = 0) -> Problem:
    name = stem(files.stoch)
    core = read_core(files.core)
    periods = without_semicontinuous(core, read_periods(files.time, core))
    stoch = read_stoch(files.stoch, core, periods)
    randomness = Randomness(name, stoch, sample, seed)
    layouts = [
        StageLayout(core, periods, stage, [stoch.entries[entry] for entry in entries])
        for stage, entries in enumerate(randomness.entries)
    ]

    def node_data(stage: int, nodes: Ints) -> dict[str, Floats]:
        return layouts[stage].fields(randomness.values(stage, nodes))

    problem = Problem(
        name=name,
        stages=[layout.stage for layout in layouts],
        tree=randomness.tree,
        node_data=node_data,
        scenario_names=randomness.scenario_names,
        stagewise_independent=randomness.is_stagewise_independent,
        continuous_distribution=randomness.is_continuous,
        sampled=sample is not None,
    )
    return problem.as_maximization() if core.maximize else problem
