import ast
import warnings
from dataclasses import fields

import pytest

import distsp
from distsp.methods.registry import METHODS, entry_of
from distsp.run.options import MethodOptions
from tests.support.references import SMALL_EXAMPLES
from tests.support.running import ROOT, distsp as command

SSLP = distsp.load("example:sslp", **SMALL_EXAMPLES["sslp"])


def test_the_driver_and_the_api_name_no_method():
    paths = [*ROOT.glob("distsp/run/*.py"), *ROOT.glob("distsp/api/*.py")]
    paths.remove(ROOT / "distsp/run/migrations.py")  # which knows what each method once saved
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert "time_limit" in texts and not texts & METHODS.keys()


def test_each_method_option_is_read_by_some_method():
    entries = [entry for name in METHODS for entry in (entry_of(name), entry_of(name).for_integers)]
    read = {field.name for entry in entries if entry for field in fields(entry.settings)}
    assert read - {"seed", "balance"} == {field.name for field in fields(MethodOptions)}


@pytest.mark.parametrize(
    ("problem", "method", "options", "ignored"),
    [
        ("example:farmer", "benders", {"rho": 1, "modulus": 2}, ["--modulus", "--rho"]),
        ("example:farmer", "ph", {"rho": 1, "milp_gap": 0.1}, ["--milp-gap"]),
        ("example:farmer", "auto", {"dispatch": 0.5, "seed": 3}, ["--dispatch"]),
        ("example:farmer", "aph", {"dispatch": 0.5, "alpha": 1.0}, []),
        (SSLP, "ph", {"rho": 1, "milp_gap": 0.1}, []),
        (SSLP, "sdm-alm", {"alpha": 0.5, "gamma": 0.5}, ["--alpha"]),
    ],
)
def test_an_ignored_option_is_a_warning(problem, method, options, ignored):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert distsp.solve(problem, method, max_iterations=1, **options).bound
    assert {it.category for it in caught} <= {distsp.InputWarning}
    assert [w for it in caught for w in str(it.message).split() if w.startswith("--")] == ignored


@pytest.mark.parametrize("verb", ["solve", "evaluate"])
def test_the_command_line_warns_once_on_any_number_of_ranks(verb):
    done = command(verb, "example:farmer", "--method", "ef", "--t-max", 3, "--json", ranks=2)
    assert (done.returncode, done.stderr.count("--t-max")) == (0, 1)
