"""The studies of Oliveira's talk on FW-PH, and of Eckstein's on projective hedging."""

from pathlib import Path
from typing import NamedTuple

from scaling_studies.speedup.study import Series, Study

AIRCOND_ITERATIONS = 10
TALK_ITERATIONS = 100  # the talk gives no number, and these reach its bounds
VARIANTS = {"": ["--no-shortcuts"], " with shortcuts": []}


class Talk(NamedTuple):
    generator: str
    ranks: tuple[int, ...]
    speed_ups: tuple[tuple[float, ...], tuple[float, ...]]  # with 1 and with 5 inner steps
    bounds: tuple[float, float]


SSLP, DCAP = "example:sslp -pservers=10 -pclients=50", "example:dcap -pscenarios=500"
TALKS = {
    "sslp_10_50-500": Talk(
        f"{SSLP} -pscenarios=500",
        (1, 8, 16, 32),
        ((1, 6.87, 12.95, 21.67), (1, 6.95, 12.84, 20.98)),
        (-349.48, -349.14),
    ),
    "sslp_10_50-2000": Talk(
        f"{SSLP} -pscenarios=2000",
        (1, 2, 4, 8, 16, 32, 64),
        ((1, 2.34, 4.81, 9.29, 18.69, 34.63, 60.59), (1, 2.34, 4.83, 9.25, 18.48, 35.10, 60.93)),
        (-348.35, -347.75),
    ),
    "dcap233-500": Talk(
        f"{DCAP} -presources=2 -ptasks=3 -pperiods=3",
        (1, 8, 16, 32),
        ((1, 6.88, 13.28, 23.42), (1, 8.11, 15.65, 27.40)),
        (1734.99, 1736.02),
    ),
    "dcap342-500": Talk(
        f"{DCAP} -presources=3 -ptasks=4 -pperiods=2",
        (1, 8, 16, 32),
        ((1, 7.16, 12.95, 22.41), (1, 8.25, 15.49, 26.93)),
        (1900.81, 1901.90),
    ),
}
NAMES = (*TALKS, "aircond")


def ready_study(name: str, instances: Path | None, flags: list[str]) -> Study:
    iterations = AIRCOND_ITERATIONS if name == "aircond" else TALK_ITERATIONS
    limits = ["--gap=0", "--abs-gap=0", f"--max-iterations={iterations}", *flags]
    if name == "aircond":
        return _aircond(limits)
    talk, core = TALKS[name], _core_file(name, instances)
    problem = [str(core)] if core else talk.generator.split()
    series = [
        Series(
            f"SDM-GS{steps}-ALM{variant}",
            [*problem, "--method=sdm-alm", f"--t-max={steps}", "--no-heuristics", *own, *limits],
            dict(zip(talk.ranks, speed_ups, strict=True)),
            bound if core else None,
        )
        for variant, own in VARIANTS.items()
        for steps, speed_ups, bound in zip((1, 5), talk.speed_ups, talk.bounds, strict=True)
    ]
    notes = ["Published figures are from the talk, on other hardware and with other limits."]
    if not core:
        notes.append(
            f"No SIPLIB files of {name} were found, so this is a generated problem of its size."
        )
    return Study(name, series, talk.ranks, notes=notes)


def _core_file(name: str, folder: Path | None) -> Path | None:
    """SIPLIB's own files have an underscore before the number of scenarios."""
    stems = name, name.replace("-", "_")
    found = (
        (path for stem in stems for path in sorted(folder.rglob(f"{stem}.cor*"))) if folder else ()
    )
    return next(iter(found), None)


def _aircond(limits: list[str]) -> Study:
    """Bundles of 1,000 scenarios, of which APH solves one a rank in each iteration."""
    series = []
    for count in (1, 5, 10):
        job = ["example:aircond", f"-pbranching={{{count}*ranks}},25,10,4", "--bundle-size=1000"]
        series.append(Series(f"PH, {count} a rank", [*job, "--method=ph", *limits]))
        series.append(
            Series(
                f"APH, {count} a rank", [*job, "--method=aph", f"--dispatch={1 / count}", *limits]
            )
        )
    return Study("AirCond, weak scaling", series, (2, 4, 8, 16, 32, 64), is_weak=True)
