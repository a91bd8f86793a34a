"""Every method on every problem that it accepts, on 1, 2 and 3 real ranks."""

from functools import cache

import pytest

from distsp.examples.catalogue import build_example
from tests.support.references import (
    AIRCOND,
    ROWS,
    SIMPLEX_QP,
    SMALL_EXAMPLES,
    arguments_for,
    needs_instances,
)
from tests.support.running import assert_brackets, optimum, summaries_of

# name: (arguments, optimum). The integer examples' optima are those of their extensive forms.
CONTINUOUS = {
    "farmer": (["example:farmer"], -108390),
    "simplex-qp": (
        ["example:simplex-qp", "-psize=50", "-poutcomes=2", "-pconvexity=1"],
        SIMPLEX_QP[3, 50, 2, 1],
    ),
    "aircond": (["example:aircond"], AIRCOND["3,3,2"]),
}
# name: (parameters, seed), at which the scenarios disagree, so that a method has steps to take.
EXAMPLES = {
    "sslp": (SMALL_EXAMPLES["sslp"], 2),
    "dcap": (SMALL_EXAMPLES["dcap"], 0),
    "cap": (SMALL_EXAMPLES["cap"] | {"facilities": 8}, 13),
}
INTEGER = {
    name: ([f"example:{name}", f"--seed={seed}", *(f"-p{k}={v}" for k, v in own.items())], None)
    for name, (own, seed) in EXAMPLES.items()
}
# The public instances that every method solves at once. `LARGER` has the other small ones.
QUICK = "bl42 dakota lands lands3-dep airl-first 4node-16 sgpf5y-3 pltexpa-2-6"
for name in QUICK.split():
    CONTINUOUS[name] = (arguments_for(name), float(ROWS[name]["optimum_low"])) if ROWS else None
CONTINUOUS = dict(sorted(CONTINUOUS.items()))
NO_STEP_NEEDED = {"pltexpa-2-6"}  # its first bound is its optimum
DEPENDENT = ("aircond", "lands3", "sgpf")
LONGER = ("aircond", "lands3", "sgpf", "simplex-qp")
INDEPENDENT = {name: it for name, it in CONTINUOUS.items() if not name.startswith(DEPENDENT)}
QUADRATIC = {"simplex-qp": CONTINUOUS["simplex-qp"]}  # on the others, sqdp is sddp
TWO_STAGES = {n: it for n, it in CONTINUOUS.items() if not n.startswith(LONGER)}
BINARY = {name: it for name, it in INTEGER.items() if name.startswith(("sslp", "cap"))}
# label: (flags, gap, problems). A heuristic has no gap to meet, but its figures must hold.
METHODS = {
    "ef": ("--method ef", 1e-7, CONTINUOUS | INTEGER),
    "ph": ("--method ph --bundle-size 2", 1e-4, CONTINUOUS),
    "aph": ("--method aph --bundle-size 2", 1e-4, CONTINUOUS),
    "partial-aph": ("--method aph --bundle-size 2 --dispatch 0.3", 1e-4, CONTINUOUS),
    "integer-ph": ("--method ph --max-iterations 3", None, INTEGER),
    "fwph": ("--method fwph", 2e-3, INTEGER),
    "sdm-alm": ("--method sdm-alm", 2e-3, INTEGER),
    "bb": ("--method bb", 1e-5, INTEGER),
    "benders": ("--method benders", 1e-6, CONTINUOUS | BINARY),
    "sddp": ("--method sddp", 1e-6, INDEPENDENT | BINARY),
    "sqdp": ("--method sqdp", 1e-6, QUADRATIC | {"farmer": CONTINUOUS["farmer"]}),
    "dr": ("--method dr", 1e-3, CONTINUOUS),
    "dynamic": ("--method dynamic", 1e-3, CONTINUOUS),
    "ipm": ("--method ipm", 1e-6, TWO_STAGES),
}
# Each group is one launch on 2 ranks: (flags, gap, names).
LARGER = {
    "benders": (
        "--method benders",
        1e-6,
        "lands-blocks lands3-indep airl-second 4node-256 sgpf5y-4 pltexpa-3-6 pltexpa-4-6 "
        "stormg2-27 stormg2-125 wati-10-16 sslp_5_25-50",
    ),
    "sddp": ("--method sddp", 1e-6, "airl-second pltexpa-3-6 pltexpa-4-6 stormg2-27"),
    "ph": ("--method ph", 1e-3, "lands3-indep sgpf5y-4 pltexpa-3-6 stormg2-27 wati-10-16"),
    "dr": ("--method dr", 1e-3, "lands3-indep sgpf5y-4 wati-10-16"),
    "ipm": ("--method ipm", 1e-6, "lands-blocks airl-second 4node-256 stormg2-27"),
    "sdm-alm": ("--method sdm-alm", 1e-2, "sizes-3 sslp_5_25-50"),
    "bb": ("--method bb", 1e-3, "sizes-3 sslp_5_25-50"),
}
CASES = [
    pytest.param(label, ranks, name, marks=[needs_instances] * (name in QUICK.split()) + marks)
    for label, (_, _, problems) in METHODS.items()
    for ranks, marks in {1: [pytest.mark.slow], 2: [], 3: [pytest.mark.slow]}.items()
    for name in problems
]


@cache
def summaries(label, ranks):
    flags, gap, problems = METHODS[label]
    problems = {name: problem for name, problem in problems.items() if problem}
    commands = [(*own, *flags.split(), "--gap", gap or 1e-3) for own, _ in problems.values()]
    return dict(zip(problems, summaries_of(commands, ranks), strict=True))


@pytest.mark.parametrize(("label", "ranks", "name"), CASES)
def test_certifies_the_known_optimum(label, ranks, name):
    (flags, gap, problems), summary = METHODS[label], summaries(label, ranks)[name]
    truth = problems[name][1] or optimum(build_example(name, *EXAMPLES[name]))
    assert (summary["method"], summary["ranks"]) == (flags.split()[1], ranks)
    assert_brackets(summary, truth)
    assert summary["phases"]["bound"] == summary["method"]
    assert summary["iterations"] > 0 or label == "ef" or name in NO_STEP_NEEDED
    if gap:
        assert summary["status"] == "optimal"
        assert summary["gap"] <= gap


@needs_instances
@pytest.mark.parametrize("label", LARGER)
@pytest.mark.long
def test_larger_public_instances(label):
    flags, gap, names = LARGER[label]
    commands = [(*arguments_for(name), *flags.split(), "--gap", gap) for name in names.split()]
    for name, summary in zip(names.split(), summaries_of(commands, ranks=2), strict=True):
        assert summary["status"] == "optimal", name
        assert_brackets(summary, float(ROWS[name]["optimum_low"]))
