"""Every method on every problem that it accepts, on 1, 2 and 3 real ranks."""

from functools import cache

import pytest

from distsp.examples.catalogue import build_example
from tests.support.references import AIRCOND, ROWS, SIMPLEX_QP, SMALL_EXAMPLES, arguments_for
from tests.support.running import assert_brackets, optimum, summaries_of

# name: (arguments, optimum). The integer examples' optima are those of their extensive forms.
CONTINUOUS = {
    "farmer": (["example:farmer"], -108390),
    "simplex-qp": (["example:simplex-qp"], SIMPLEX_QP[3, 10, 3, 100]),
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
DEPENDENT = ("aircond", "lands3", "sgpf", "wati")
INDEPENDENT = {name: it for name, it in CONTINUOUS.items() if not name.startswith(DEPENDENT)}
QUADRATIC = {"simplex-qp": CONTINUOUS["simplex-qp"]}  # on the others, sqdp is sddp
BINARY = {name: it for name, it in INTEGER.items() if name.startswith(("sslp", "cap"))}
# label: (flags, gap, problems). A heuristic has no gap to meet, but its figures must hold.
METHODS = {
    "ef": ("--method ef", 1e-7, CONTINUOUS | INTEGER),
    "ph": ("--method ph", 1e-3, CONTINUOUS),
    "aph": ("--method aph", 1e-3, CONTINUOUS),
    "partial-aph": ("--method aph --dispatch 0.3", 1e-3, CONTINUOUS),
    "integer-ph": ("--method ph", None, INTEGER),
    "fwph": ("--method fwph", 1e-2, INTEGER),
    "sdm-alm": ("--method sdm-alm", 1e-2, INTEGER),
    "benders": ("--method benders", 1e-6, CONTINUOUS | BINARY),
    "sddp": ("--method sddp", 1e-6, INDEPENDENT),
    "sqdp": ("--method sqdp", 1e-6, QUADRATIC | {"farmer": CONTINUOUS["farmer"]}),
    "dr": ("--method dr", 1e-4, CONTINUOUS),
    "dynamic": ("--method dynamic", 1e-4, CONTINUOUS),
}
# To keep the suite short, slow cases meet their gap on 2 ranks only, or on none. Otherwise they
# stop
# early, and only what they claim by then is checked.
LARGE = ("4node-256", "stormg2-27", "stormg2-125", "pltexpa-4-6", "sgpf5y-4", "aircond-10,5,5,4")
SLOW = {(label, name) for label in ("ph", "aph", "sddp") for name in LARGE}
SLOW |= {(label, name) for label in ("fwph", "sdm-alm") for name in ("sizes-3", "sizes-5")}
SLOW |= {("dr", name) for name in ("wati-10-16", "pltexpa-3-6")}
SLOWEST = {(label, name) for label in ("partial-aph", "dr", "dynamic") for name in LARGE}
SLOWEST |= {
    (label, name) for label in ("ph", "aph", "sddp") for name in ("4node-256", "stormg2-125")
}
SLOWEST |= {("dynamic", name) for name in ("wati-10-16", "pltexpa-3-6")}
WIDER = {("ef", "sizes-3"): 1e-2, ("ef", "sizes-5"): 1e-2, ("ef", "sslp_5_25-50"): 0.5}
CASES = [
    (label, ranks, name)
    for label, (_, _, problems) in METHODS.items()
    for ranks in (1, 2, 3)
    for name in problems
]


def gap_of(label, ranks, name):
    is_cut_short = (label, name) in SLOWEST or (ranks != 2 and (label, name) in SLOW)
    return None if is_cut_short else WIDER.get((label, name), METHODS[label][1])


@cache
def summaries(label, ranks):
    flags, _, problems = METHODS[label]
    gaps = (gap_of(label, ranks, name) for name in problems)
    commands = [
        (*arguments, *flags.split(), f"--gap={gap}" if gap else "--max-iterations=1")
        for (arguments, _), gap in zip(problems.values(), gaps, strict=True)
    ]
    return dict(zip(problems, summaries_of(commands, ranks), strict=True))


@pytest.mark.parametrize(("label", "ranks", "name"), CASES)
def test_certifies_the_known_optimum(label, ranks, name):
    (flags, _, problems), summary = METHODS[label], summaries(label, ranks)[name]
    truth = problems[name][1] or optimum(build_example(name, SMALL_EXAMPLES[name], seed=0))
    assert (summary["method"], summary["ranks"]) == (flags.split()[1], ranks)
    if gap := gap_of(label, ranks, name):
        assert summary["status"] == "optimal"
        assert summary["gap"] <= gap
    known = {key: value for key, value in summary.items() if value is not None}
    assert known.keys() & {"bound", "objective"}
    assert_brackets({"bound": truth, "objective": truth} | known, truth)
