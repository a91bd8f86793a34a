"""QCSC against Kelley's method and a proximal bundle method, to a proven gap of 1e-5."""

from distsp import Minimum, qcsc
from scaling_studies.papers.nonsmooth import FUNCTIONS
from scaling_studies.runs import print_header, print_row

MODULI, MOST_CALLS, GAP = (1.0, 100.0), 400, 1e-5
# The range of iterations over the paper's columns: QCSC, and its proximal bundle method.
PAPER = {
    "BadGuy": ("2", "12"),
    "CB3 II": ("6 to 7", "8"),
    "MaxQuad": ("15 to 194", "65 to 95"),
    "RandMaxQuad": ("10 to 42", "94 to 96"),
    "TiltedNorm": ("101 to 125", "186 to 229"),
}


def cell(found: Minimum) -> str:
    mark = {"optimal": "", "converged": ", unproven"}.get(found.status, ", unfinished")
    return f"{found.iterations}, {found.seconds:.2f} s{mark}"


def main() -> None:
    print_header(
        "Function", "n", "Modulus", "`qcsc`", "`kelley`", "`bundle`", "Paper: QCSC", "Its bundle"
    )
    for name, build in FUNCTIONS.items():
        function = build()
        options = {"gap": GAP, "abs_gap": GAP, "max_iterations": MOST_CALLS, **function.domain}
        for modulus in MODULI:
            given = function.with_modulus(modulus), function.start, modulus
            runs = [
                qcsc(*given, method=method, **options) for method in ("qcsc", "kelley", "bundle")
            ]
            print_row(
                name,
                len(function.start),
                f"{modulus:g}",
                *map(cell, runs),
                *PAPER.get(name, ("", "")),
            )


if __name__ == "__main__":
    main()
