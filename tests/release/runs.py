"""The runs whose files release 9483426 wrote, on two ranks, most stopped short of their end.

To pin a later release, run this module with that release's package, in a folder of its own.
"""

import subprocess
import sys

_AIRCOND = "example:aircond --gap 1e-5 --bundle-size 2"
_DCAP = "example:dcap -p tasks=2 -p periods=2 -p scenarios=8 --seed 3 --gap 1e-5"
_SSLP = "example:sslp -p servers=4 -p clients=10 -p scenarios=10 --gap 1e-6"
# name: the problem, the method, and the iterations that the file holds
RUNS = {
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


def arguments_of(name):
    problem, method, _ = RUNS[name]
    return [*problem.split(), "--method", method, "--output", f"{name}.h5"]


if __name__ == "__main__":
    for name, (*_, iterations) in RUNS.items():
        command = "mpiexec", "-n", "2", sys.executable, "-m", "distsp", *arguments_of(name)
        subprocess.run([*command, f"--max-iterations={iterations}"], check=True)
