"""A problem is the same whether one rank reads and holds it, or several do in shares."""

import gzip
import json
import random

import pytest

from distsp.cli.main import main
from tests.support.running import ROOT, assert_brackets, python

SUPPORT = ROOT / "tests" / "support"
MODEL = """
import numpy as np
import pyomo.environ as pyo
import distsp


def build(number):
    \"\"\"Nodes are not adjacent, and an early cost and an early bound are known only late.\"\"\"
    branch, own = number % 3, np.random.default_rng(number).uniform(1, 2, 4)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5 * own[0])), pyo.Var(bounds=(0, 4 + branch))
    m.z = pyo.Var(bounds=(0, None))
    m.middle = pyo.Constraint(expr=m.y <= m.x + branch)
    m.last = pyo.Constraint(expr=m.z + m.y >= 4 * own[1])
    m.cost = pyo.Objective(expr=own[2] * m.x + own[3] * m.y + 6 * m.z)
    return distsp.Scenario(m, [[m.x], [m.y]], [branch])


problem = distsp.from_scenarios(build, 11)
"""


def spread(script, commands, ranks):
    words = json.dumps([list(map(str, command)) for command in commands])
    done = python(SUPPORT / "spread.py", SUPPORT / script, words, ranks=ranks, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def alone(script, commands):
    done = python(SUPPORT / script, json.dumps([list(map(str, it)) for it in commands]))
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spread")
    (folder / "model.py").write_text(MODEL)
    for name, example in (("tree", "aircond -pbranching=4,3,2"), ("pair", "farmer -pscenarios=20")):
        assert main(["convert", *f"example:{example}".split(), str(folder / f"{name}.cor")]) == 0
    return folder


def thinned(text):
    """Values left out are inherited from the parent, or from the first outcome."""
    lines, keep = text.splitlines(keepends=True), random.Random(1)
    is_value = (line[0] == " " and line.split()[0] not in ("SC", "BL") for line in lines)
    return "".join(
        it for it, v in zip(lines, is_value, strict=True) if not v or keep.random() < 0.7
    )


def changed_line(start, number, change):
    def changed(text):
        lines = text.splitlines(keepends=True)
        at = [k for k, line in enumerate(lines) if line.split()[0].startswith(start)][number]
        return "".join([*lines[:at], change(lines[at]), *lines[at + 1 :]])

    return changed


VALUE, HEAD = ("RHS", "x", "y", "sell", "buy", "plant", "acres"), ("SC", "BL")
PLAIN = {
    "as written": str,
    "thinned": thinned,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "comments": lambda text: "* note\n\n" + text.replace("\n ", "\n* SC a b\n\n ") + "\n* end\n",
    "tabs": lambda text: text.replace("  ", "\t"),
}
FAULTY = {
    "no number": changed_line(VALUE, -2, lambda line: line.rstrip() + "x\n"),
    "twice": changed_line(VALUE, -2, lambda line: 2 * line),
    "unknown": changed_line(VALUE, -2, lambda line: " nothing" + line.lstrip()),
    "head twice": changed_line(HEAD, -2, lambda line: 9 * line),
    "short head": changed_line(HEAD, -1, lambda line: line[:3] + " a\n"),
    "cut short": lambda text: text[: len(text) // 2],
    "more": lambda text: text + " RHS a 1\n",
}


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_files_in_pieces_give_the_same_problem_or_the_same_error(folder, ranks):
    commands, is_plain = [], []
    for name in ("tree", "pair"):
        text = (folder / f"{name}.sto").read_text()
        for label, change in (PLAIN | FAULTY | {"zipped": str}).items():
            data, path = change(text).encode(), folder / f"{name} {label} {ranks}.sto"
            path.write_bytes(gzip.compress(data) if label == "zipped" else data)
            commands.append([folder / f"{name}.cor", folder / f"{name}.tim", path])
            is_plain.append(label not in FAULTY)
        commands.append([folder / f"{name}.cor", "--sample", 7])
        is_plain.append(True)
    whole, shared = alone("digests.py", commands), spread("digests.py", commands, ranks)
    assert [it[:2] for it in shared] == [it[:2] for it in whole]
    assert [it[2] for it in shared] == is_plain == [".sto" not in it[0] for it in whole]


@pytest.mark.slow
def test_models_give_the_same_problem_on_more_ranks_than_nodes(folder):
    commands = [[folder / "model.py"], [folder / "model.py", "--sample", 3]]
    whole = alone("digests.py", commands)
    assert spread("digests.py", commands, 4) == whole and len(whole[0][1]) == 11


@pytest.mark.slow
def test_every_method_solves_and_resumes_on_spread_data(folder, ranks=3):
    methods = {
        "tree.cor": "ef ph aph benders dr",
        "pair.cor": "benders sddp ipm ph",
        "model.py": "auto ph benders dynamic",
    }
    truths = alone("in_turn.py", [[folder / name, "--method=ef", "--json"] for name in methods])
    runs = [(name, it) for name, listed in methods.items() for it in listed.split()]
    commands = [
        [
            folder / name,
            "--json",
            "--method",
            it,
            "--resume",
            f"--output={folder}/{ranks}-{k}",
            *end,
        ]
        for k, (name, it) in enumerate(runs)
        for end in (["--max-iterations=1"], [])
    ]
    for (name, _), found in zip(runs, spread("in_turn.py", commands, ranks)[1::2], strict=True):
        assert found["status"] == "optimal"
        assert_brackets(found, truths[list(methods).index(name)]["objective"])
