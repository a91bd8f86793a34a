"""A part of `against_pypsa`, whose whole takes over an hour."""

import pytest

from tests.support.running import ROOT, python


@pytest.mark.parametrize(
    "first",
    [pytest.param(4, marks=pytest.mark.slow)]
    + [pytest.param(k, marks=pytest.mark.long) for k in (8, 12, 16, 88)],
)
def test_drawn_networks_get_pypsas_answer_on_1_2_and_3_ranks(first):
    words = "-m", "tests.differential.against_pypsa", "--networks=4", f"--first={first}"
    done = python(*words, ranks=3, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("seed ") == 12 and "3 rank(s): optimal" in done.stdout
