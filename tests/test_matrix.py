"""Every method on every problem that it accepts, on 1, 2 and 3 real ranks."""

from functools import cache

import pytest

from distsp.examples.catalogue import build_example
from tests.support.references import AIRCOND, ROWS, SMALL_EXAMPLES, arguments_for
from tests.support.running import assert_brackets, optimum, summaries_of

# name: (arguments, optimum). The integer examples' optima are those of their extensive forms.
CONTINUOUS = {
    "farmer": (["example:farmer"], -108390),
    **{
        f"aircond-{tree}": (["example:aircond", "-p", f"branching={tree}"], AIRCOND[tree])
        for tree in ("3,3,2", "10,5,5,4")
    },
}
INTEGER = {
    name: ([f"example:{name}", *(f"-p{key}={value}" for key, value in parameters.items())], None)
    for name, parameters in SMALL_EXAMPLES.items()
}
for name, row in ROWS.items():
    if row["size"] == "small":
        kind = INTEGER if row["integer"] == "yes" else CONTINUOUS
        kind[name] = arguments_for(name), float(row["optimum_low"])
# label: (flags, gap, problems). A heuristic has no gap to meet, but its figures must hold.
METHODS = {
    "ef": ("--method ef", 1e-7, CONTINUOUS | INTEGER),
    "ph": ("--method ph", 1e-3, CONTINUOUS),
    "aph": ("--method aph", 1e-3, CONTINUOUS),
    "partial-aph": ("--method aph --dispatch 0.3", 1e-3, CONTINUOUS),
    "integer-ph": ("--method ph --max-iterations 3", None, INTEGER),
    "fwph": ("--method fwph", 1e-2, INTEGER),
    "sdm-alm": ("--method sdm-alm", 1e-2, INTEGER),
}
# These take many seconds a run, so they run on 2 ranks only, to keep the suite under ten minutes.
SLOW = {("ph", "4node-256"), ("ef", "sizes-5"), ("ef", "sslp_5_25-50")}
SLOW |= {("aph", "4node-256"), ("partial-aph", "4node-256")}
CASES = [
    (label, ranks, name)
    for label, (_, _, problems) in METHODS.items()
    for ranks in (1, 2, 3)
    for name in problems
    if ranks == 2 or (label, name) not in SLOW
]


@cache
def summaries(label, ranks):
    flags, gap, problems = METHODS[label]
    names = [case[2] for case in CASES if case[:2] == (label, ranks)]
    commands = [(*problems[name][0], *flags.split(), "--gap", gap or 1e-3) for name in names]
    return dict(zip(names, summaries_of(commands, ranks), strict=True))


@pytest.mark.parametrize(("label", "ranks", "name"), CASES)
def test_certifies_the_known_optimum(label, ranks, name):
    (flags, gap, problems), summary = METHODS[label], summaries(label, ranks)[name]
    truth = problems[name][1] or optimum(build_example(name, SMALL_EXAMPLES[name], seed=0))
    assert (summary["method"], summary["ranks"]) == (flags.split()[1], ranks)
    assert_brackets(summary, truth)
    if gap:
        assert summary["status"] == "optimal"
        assert summary["gap"] <= gap
