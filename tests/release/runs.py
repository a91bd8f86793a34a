"""The runs whose files each release wrote, on two ranks, most stopped short of their end.

To pin a release, list its runs here. Then run this file with that release's package on the path and
its commit as the argument, in a folder of that name under `run_files`.
"""

import os
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
_AIRCOND = "example:aircond --gap 1e-5 --bundle-size 2"
_DCAP = "example:dcap -p tasks=2 -p periods=2 -p scenarios=8 --seed 3 --gap 1e-5"
_SSLP = "example:sslp -p servers=4 -p clients=10 -p scenarios=10 --gap 1e-6"
_PRESOLVED = "release/presolved_model.py --gap 1e-7"
# name: the problem, the method, and the iterations that the file holds
_FIRST = {
    "ef": ("example:farmer", "ef", 0),
    "ph": (_AIRCOND, "ph", 3),
    "aph": (_AIRCOND, "aph", 3),
    "integer-ph": (_DCAP, "ph", 2),
    "fwph": (_DCAP, "fwph", 2),
    "sdm-alm": (_DCAP, "sdm-alm", 2),
    "sdm-alm-table": (f"{_SSLP} --rho 2", "sdm-alm", 1),
    "benders": ("example:aircond --gap 1e-6", "benders", 1),
    "benders-table": (_SSLP, "benders", 0),
    "sddp": ("example:simplex-qp --gap 1e-7", "sddp", 1),
    "sqdp": ("example:simplex-qp --gap 1e-9", "sqdp", 0),
    "sd": ("example:assembly --sample 2000", "sd", 5),
    "dr": ("example:aircond", "dr", 12),
    "dynamic": ("example:aircond", "dynamic", 12),
}
RUNS = {
    "9483426": _FIRST,
    "dff262b": _FIRST
    | {
        "auto": ("example:sslp -p servers=5 -p clients=25 -p scenarios=50 --gap 1e-7", "auto", 0),
        "bb": (_DCAP, "bb", 3),
        "ipm": ("example:farmer -p scenarios=20 --gap 1e-7", "ipm", 4),
        "benders-presolved": (_PRESOLVED, "benders", 2),
        "benders-presolved-tree": (f"{_PRESOLVED} -p whole_sites=true", "benders", 2),
        "benders-presolved-table": (
            f"{_PRESOLVED} -p whole_sites=true -p whole_supply=true",
            "benders",
            0,
        ),
        "benders-risk": ("example:aircond --gap 1e-7 --nested-risk cvar:0.5,0.8", "benders", 1),
        "sddp-cycle": ("support/cyclic_shop.py --gap 1e-7", "sddp", 1),
        "sddp-scaled": ("support/cyclic_shop.py -p scale=1e9 --gap 1e-7", "sddp", 1),
    },
}


def arguments_of(release, name):
    problem, method, _ = RUNS[release][name]
    source, *flags = problem.split()
    source = os.path.relpath(TESTS / source) if source.endswith(".py") else source
    return [source, *flags, "--method", method, "--output", f"{name}.h5"]


if __name__ == "__main__":
    for name, (*_, iterations) in RUNS[sys.argv[1]].items():
        if Path(f"{name}.h5").exists():
            continue
        arguments = *arguments_of(sys.argv[1], name), f"--max-iterations={iterations}"
        subprocess.run(
            ["mpiexec", "-n", "2", sys.executable, "-m", "distsp", *arguments], check=True
        )
