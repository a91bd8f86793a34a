"""The projection on two ranks against the measured time, for each method and for the default."""

import subprocess
import sys
import time
from statistics import median

from scaling_studies.instances import instance
from scaling_studies.projection.launch import inflation, project
from scaling_studies.race.courses import courses
from scaling_studies.runs import launched, print_header, print_row

ROUNDS, RANKS, CROWDS = 3, 2, (16, 32)


def jobs() -> list[tuple[str, list[str]]]:
    """Each does the same work in every run, and takes a few seconds at most."""
    aircond = ["example:aircond", "-pbranching=200,25,10,4"]
    dcap, steps = instance("dcap233-200").arguments, "--max-iterations=6"
    return [
        ("auto", instance("gbd").arguments),
        ("ef", instance("stormg2-125").arguments),
        *((name, aircond) for name in ("ph", "aph", "dr", "dynamic")),
        ("benders", instance("pltexpa-5-6").arguments),
        ("ipm", ["example:farmer", "-pscenarios=20000"]),
        ("sqdp", ["example:simplex-qp", "--max-iterations=40"]),
        ("sddp", [*courses()["brazil"].arguments, "--max-iterations=20"]),
        ("sd", ["example:farmer", "-pscenarios=1000", "--max-iterations=300"]),
        *((name, [*dcap, steps, "--no-heuristics"]) for name in ("fwph", "sdm-alm")),
        ("bb", [*dcap, "--gap=1e-2"]),
    ]


def measured(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(launched(RANKS, "-m", "distsp", *arguments), capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    print_header("Method", "Measured", "Projected", "Ratio")
    for method, job in (it for it in jobs() if it[0] in sys.argv[1:] or not sys.argv[1:]):
        words = [*job, f"--method={method}"]
        pairs = [(measured(words), project(RANKS, *words).timeline.seconds) for _ in range(ROUNDS)]
        real, projected = map(median, zip(*pairs, strict=True))
        print_row(f"`{method}`", f"{real:.2f} s", f"{projected:.2f} s", f"{projected / real:.2f}")
    for ranks in CROWDS:
        print(f"\nThe controls take {inflation(ranks)} times as long on {ranks} ranks as on 2.")


if __name__ == "__main__":
    main()
