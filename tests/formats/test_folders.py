"""Folders with a model file for each scenario."""

import gzip
import json
import shutil

import pytest

import distsp
from tests.api.test_mpisppy import module_optimum
from tests.support.mpisppy_examples import FOLDER
from tests.support.running import assert_brackets, python, summaries_of

LP = """\\ a newsvendor
Maximize
 gain: 3 sold - order(1) - [ 0.02 order(1) ^2 + 0.02 order(1) * sold + 0.02 sold ^ 2 ] / 2 + 7
Subject To
 stock: sold - order(1) <= 0
Bounds
 sold <= {demand}
End
"""
MPS = """NAME
OBJSENSE
 MAX
ROWS
 N gain
 L stock
COLUMNS
 sold gain 3 stock 1
 order_1_ gain -1 stock -1
RHS
 rhs gain -7
BOUNDS
 UP b sold {demand}
QUADOBJ
 sold sold -0.02
 sold order_1_ -0.01
 order_1_ order_1_ -0.02
ENDATA
"""
# Up to the larger demand, the slope in the order x is 0.5 − 0.05 − 0.04 x, which is zero at 11.25.
ORDER = 11.25
GAIN = sum(3 * y - ORDER - 0.01 * (ORDER**2 + ORDER * y + y**2) + 7 for y in (10, ORDER)) / 2


def written(folder, text=LP, suffix=".lp", names=("order(1)",)):
    for name, demand in (("s10", 30), ("s9", 10)):
        (folder / f"{name}{suffix}").write_text(text.format(demand=demand))
        tree = {"nodes": {"ROOT": {"condProb": 1.0, "nonAnts": names}}}
        document = {"scenarioData": {"scenProb": 0.5}, "treeData": tree}
        (folder / f"{name}_nonants.json").write_text(json.dumps(document))
    return folder


@pytest.mark.parametrize(("text", "suffix"), [(LP, ".lp"), (MPS, ".MPS")])
def test_both_formats_however_they_are_saved(text, suffix, tmp_path):
    path = written(tmp_path, text, suffix) / f"s9{suffix}"
    saved = path.read_text().replace("\n", "\r\n").replace("sold ", "sold\xa0").encode("utf-16")
    path.with_name(path.name + ".gz").write_bytes(gzip.compress(saved))
    path.rename(tmp_path / f"._s9{suffix}")
    result = distsp.solve(tmp_path)
    assert result.scenario_names == ["s9", "s10"] and result.objective == pytest.approx(GAIN)


def test_integer_and_semicontinuous_variables(tmp_path):
    text = "min\n x + 3 y\nst\n c: x + y >= {demand}.5\nbounds\n 4 <= y <= 50\n"
    text += "general\n x\nsemi-continuous\n y\nend"
    assert distsp.solve(written(tmp_path, text, names=["x"])).objective == pytest.approx(31)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda at: (at / "s9.lp").unlink(), "s9_nonants.json has neither s9.lp nor s9.mps"),
        (lambda at: (at / "s9_nonants.json").unlink(), "s9.lp has no s9_nonants.json"),
        (lambda at: (at / "s9.lp").write_text(LP[:-9]), "s9.lp does not end with End"),
        (lambda at: (at / "s9.lp").write_text("a note"), "s9.lp is no LP file"),
        (lambda at: (at / "s9.lp").write_text(LP), "cannot read .*s9.lp"),
        (lambda at: (at / "s9_nonants.json").write_text("{}"), "lacks 'treeData'"),
        (lambda at: written(at, names=["order(1)", "sald"]), "no variable sald.*mean 'sold'"),
    ],
)
def test_a_fault_is_named(damage, cause, tmp_path):
    damage(written(tmp_path))
    with pytest.raises(distsp.InputError, match=cause):
        distsp.solve(tmp_path)


@pytest.mark.slow
def test_what_mpisppy_writes_has_the_optimum_of_its_extensive_form(tmp_path):
    cases = {
        "farmer": ({"num_scens": 11}, ["--num-scens", "11"]),
        "aircond": ({"branching_factors": [3, 2]}, ["--branching-factors", "3 2"]),
    }
    folders, truths = [], []
    for name, (values, flags) in cases.items():
        writing = "--write-scenario-lp-mps-files-dir", tmp_path / name, "--default-rho", 1
        done = python(
            "-m",
            "mpisppy.generic_cylinders",
            "--module-name",
            FOLDER / name,
            *flags,
            *writing,
            cwd=tmp_path,
        )
        assert done.returncode == 0, done.stderr
        shutil.copytree(
            tmp_path / name, tmp_path / f"{name}-mps", ignore=shutil.ignore_patterns("*.lp")
        )
        folders += [[tmp_path / name], [tmp_path / f"{name}-mps"]]
        truths += [module_optimum(name, values)] * 2
    for ranks in (1, 3):
        for summary, truth in zip(summaries_of(folders, ranks), truths, strict=True):
            assert summary["status"] == "optimal"
            assert_brackets(summary, truth)
    assert summary["stages"] == 3
