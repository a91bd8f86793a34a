"""Against mpi-sppy's own extensive forms."""

import importlib
import json
import math

import pyomo.environ as pyo
import pytest
from mpisppy.utils.config import Config
from mpisppy.utils.sputils import create_EF

import distsp
from distsp.cli.main import main
from tests.support import running
from tests.support.manual import examples
from tests.support.mpisppy_examples import FOLDER, creators, write_data
from tests.support.running import ROOT, assert_brackets, python, summaries_of

pytestmark = pytest.mark.slow

# The module, its options, and a decomposition that takes it.
MODULES = [
    ("farmer", {"num_scens": 3}, "ph"),
    ("farmer", {"num_scens": 7, "crops_multiplier": 2, "farmer_maximize": True}, "aph"),
    ("aircond", {"branching_factors": [3, 2], "QuadShortCoeff": 0.3}, "ph"),
    ("aircond", {"branching_factors": [2, 2], "start_ups": True}, "sdm-alm"),
    ("aircondMulti", {"branching_factors": [3, 3]}, "ph"),
    ("apl1p", {"num_scens": 5}, "ph"),
]
THROUGH_THE_API = """
import json, sys
from pathlib import Path
import distsp
from tests.support.mpisppy_examples import creators

found = {}
for name, (*given, setter) in creators(Path(sys.argv[1])).items():
    problem = distsp.from_mpisppy(*given, rho_setter=setter)
    result = distsp.solve(problem, *{"hydro": ("ph", 1e-4), "sizes": ("sdm-alm", 0.03)}[name])
    found[name] = {key: getattr(result, key) for key in ("sense", "bound", "objective", "gap")}
Path(sys.argv[1], "found.json").write_text(json.dumps(found))
"""


def own_optimum(creator, names, keywords):
    model = create_EF(names, creator, keywords, suppress_warnings=True)
    pyo.SolverFactory("gurobi_direct").solve(model, options={"MIPGap": 0})
    return pyo.value(model.EF_Obj)


def module_optimum(name, values):
    module, config = importlib.import_module(f"mpisppy.tests.examples.{name}"), Config()
    module.inparser_adder(config)
    for key, value in values.items():
        config.quick_assign(key, type(value), value)
    count = values.get("num_scens") or math.prod(values["branching_factors"])
    names = module.scenario_names_creator(count)
    return own_optimum(module.scenario_creator, names, module.kw_creator(config))


def test_modules_run_unchanged_by_ef_and_decomposed_on_3_ranks():
    commands = [
        [FOLDER / f"{name}.py", *(f"-p{key}={value}" for key, value in values.items()), *flags]
        for name, values, method in MODULES
        for flags in (["--method=ef", "--gap=1e-8"], [f"--method={method}", "--gap=1e-3"])
    ]
    summaries = iter(summaries_of(commands, ranks=3))
    for (name, values, method), whole, parts in zip(MODULES, summaries, summaries, strict=True):
        truth = module_optimum(name, values)
        assert whole["objective"] == pytest.approx(truth, rel=1e-7)
        assert_brackets(parts, truth)
        assert parts["status"] == "optimal" or method == "sdm-alm"


def test_bare_creators_go_through_the_api(tmp_path):
    write_data(tmp_path)
    done = python("-c", THROUGH_THE_API, tmp_path, ranks=3, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    for name, (*given, _) in creators(tmp_path).items():
        truth, whole = own_optimum(*given), distsp.solve(distsp.from_mpisppy(*given), "ef", 1e-8)
        assert whole.objective == pytest.approx(truth, rel=1e-7)
        assert_brackets(found[name], truth)
        assert found[name]["gap"] < 0.03


def test_own_flags_work_and_the_denouement_sees_the_solution():
    flags = "--json", "--method", "ph", "--gap", 1e-9, "--", "--num-scens", 3, "--farmer-maximize"
    done = running.distsp(FOLDER / "farmer.py", *flags, ranks=2)
    assert json.loads(done.stdout)["objective"] == pytest.approx(108390)
    acres = done.stderr.split("SUGAR_BEETS0 for scenario scen0 is")[1].split()[0]
    assert float(acres) == pytest.approx(250)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("farmer.py", "needs -p num_scens=VALUE"),
        ("farmer.py -p num_scen=3", "did you mean 'num_scens'"),
        ("farmer.py -p num_scens=three", "num_scens cannot be 'three'"),
        ("farmer.py -- --acres 3", "unrecognized arguments: --acres"),
        ("farmer.py -- --num-scens 3 --cc-alpha 0.1", "ask for a chance constraint"),
        ("farmer.py -- --num-scens 3 --admm", "unrecognized arguments: --admm"),
        ("aircond.py", "-p branching_factors"),
        ("hydro/hydro.py", "from_mpisppy"),
        ("farmr.py", "did you mean 'farmer.py'"),
    ],
)
def test_mistakes_are_named(words, cause, capsys):
    name, *flags = words.split()
    assert main([str(FOLDER / name), *flags]) == 2
    assert cause in capsys.readouterr().err


def test_false_is_false_and_replications_take_new_scenarios():
    problem = distsp.load(FOLDER / "farmer.py", num_scens="3", farmer_maximize="false")
    found = distsp.evaluate(problem, sample=6, replications=3)
    assert found.sense == "min" and found.replications.bound.low < found.replications.bound.high


def test_submit_puts_the_modules_flags_last(in_scratch, capsys):
    words = "--ranks 2 --time 5 --dry-run -- --num-scens 3"
    assert main(["submit", str(FOLDER / "farmer.py"), *words.split()]) == 0
    assert '--output=farmer.h5 "${resume[@]}" -- --num-scens 3 &' in capsys.readouterr().out


def test_a_module_missing_on_one_rank_is_named(tmp_path):
    (tmp_path / "model.py").write_text("import distsp\nproblem = distsp.load('example:farmer')")
    script = (
        "import os, sys; from mpi4py import MPI; from distsp.cli.main import main; "
        "MPI.COMM_WORLD.rank and os.chdir('..'); sys.exit(main(['model.py']))"
    )
    done = python("-c", script, ranks=2, cwd=tmp_path)
    assert done.returncode == 2 and "no file model.py (on rank 1; the first" in done.stderr


HOOKS = """
from mpisppy.tests.examples import farmer
from mpisppy.tests.examples.farmer import inparser_adder, scenario_creator, scenario_names_creator

def kw_creator(cfg):
    assert not cfg.EF and not cfg.lagrangian and cfg.solution_base_name is None
    return farmer.kw_creator(cfg)

def _rho_setter(model):
    return [(id(it), 1.0) for it in model._mpisppy_data.nonant_indices.values()]

def scenario_denouement(rank, name, model):
    print(name, [(*at, round(it.value)) for at, it in model._mpisppy_data.nonant_indices.items()])
"""


def test_hooks_read_what_mpisppy_would_give_them(tmp_path, capsys):
    (tmp_path / "hooks.py").write_text(HOOKS)
    distsp.solve(distsp.load(tmp_path / "hooks.py", num_scens=3), "ph", 1e-8)
    assert "scen2 [('ROOT', 0, 80), ('ROOT', 1, 250), ('ROOT', 2, 170)]" in capsys.readouterr().out


def test_a_file_with_a_problem_may_import_a_creator(tmp_path):
    (tmp_path / "model.py").write_text(
        "import distsp\nfrom mpisppy.tests.examples.farmer import scenario_creator\n"
        "problem = distsp.from_mpisppy(scenario_creator, ['s0', 's1', 's2'], {'num_scens': 3})"
    )
    assert distsp.solve(tmp_path / "model.py").objective == pytest.approx(-108390)


REFERENCE_MODEL = """
from pyomo.environ import *
m = AbstractModel()
m.demand = Param()
m.order, m.sold = Var(within=NonNegativeReals), Var(bounds=lambda m: (0, m.demand))
m.stock = Constraint(rule=lambda m: m.sold <= m.order)
m.first, m.second = Expression(rule=lambda m: m.order), Expression(rule=lambda m: -3 * m.sold)
m.cost = Objective(rule=lambda m: m.first + m.second)
"""
STRUCTURE = """
set Stages := One Two;
set Nodes := Root Low High;
param NodeStage := Root One Low Two High Two;
set Children[Root] := Low High;
param ConditionalProbability := Root 1 Low 0.6 High 0.4;
set Scenarios := Quiet Busy;
param ScenarioLeafNode := Quiet Low Busy High;
set StageVariables[One] := order;
set StageVariables[Two] := sold;
param StageCost := One first Two second;
"""


def test_a_pysp_model_runs_as_the_manual_says(in_scratch):
    (data := in_scratch / "data").mkdir()
    (in_scratch / "ReferenceModel.py").write_text(REFERENCE_MODEL)
    (data / "ScenarioStructure.dat").write_text(STRUCTURE)
    for name, demand in (("Quiet", 10), ("Busy", 30)):
        (data / f"{name}.dat").write_text(f"param demand := {demand};")
    (in_scratch / "model.py").write_text(examples("mpi-sppy.md", "python")[-1])
    summary = running.summary_of("model.py", ranks=2)
    assert (summary["objective"], summary["first_stage"]) == (pytest.approx(-24), {"order": 30})
