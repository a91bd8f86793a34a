from dataclasses import replace

import highspy
import pyscipopt
import pytest
from hypothesis import given, strategies as st

from distsp.examples.farmer import farmer
from distsp.formats.smps.locate import locate, target_files
from distsp.formats.smps.write import write_extensive_form, write_smps
from scaling_studies.instances import read_smps
from tests.support.examples import examples
from tests.support.random_trees import random_problem
from tests.support.references import ROWS, arguments_for, needs_instances
from tests.support.running import optimum


def highs_optimum(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@examples(40)
@given(seed=st.integers(0, 10**6), quadratic=st.booleans())
def test_smps_and_mps_keep_the_optimum(tmp_path_factory, seed, quadratic):
    problem, truth = random_problem(seed, quadratic)
    files = target_files(str(tmp_path_factory.mktemp("smps")), "copy")
    write_smps(problem, files)
    copy = read_smps(files)
    assert copy.tree.counts == problem.tree.counts
    assert optimum(copy) == pytest.approx(truth, rel=1e-6, abs=1e-6)
    if not quadratic:
        write_extensive_form(problem, files.core.with_suffix(".mps"))
        assert highs_optimum(files.core.with_suffix(".mps")) == pytest.approx(truth, abs=1e-6)


@needs_instances
@pytest.mark.parametrize(
    "name", ["bl42", "dakota", "lands3-indep", "pltexpa-3-6", "wati-10-16", "sizes-3"]
)
@pytest.mark.slow
def test_public_instances_survive_conversion(tmp_path, name):
    problem, truth = read_smps(locate(arguments_for(name)[:3])), float(ROWS[name]["optimum_low"])
    problem = problem.as_maximization() if ROWS[name]["sense"] == "max" else problem
    files = target_files(str(tmp_path / "copy.cor.gz"), name)
    write_smps(problem, files)
    assert optimum(read_smps(files)) == pytest.approx(truth, rel=1e-7)
    write_extensive_form(problem, tmp_path / "whole.mps")
    assert highs_optimum(tmp_path / "whole.mps") == pytest.approx(truth, rel=1e-7)


def test_scip_reads_a_long_list_of_scenarios(tmp_path):
    problem = farmer(200)
    files = target_files(str(tmp_path), "copy")
    write_smps(replace(problem, stagewise_independent=False), files)
    assert "SCENARIOS" in files.stoch.read_text()
    (listing := tmp_path / "copy.smps").write_text("".join(f"{it.name}\n" for it in files))
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(listing))
    model.optimize()
    assert model.getObjVal() == pytest.approx(optimum(problem), rel=1e-7)
