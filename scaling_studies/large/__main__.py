"""Large LPs on 2 ranks with no flags, beside an earlier commit and the extensive form's solvers.

Seconds are those of the whole command, except for the extensive form, where they are the solver's.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from scaling_studies.instances import hard_instances
from scaling_studies.peers import extensive_form
from scaling_studies.race.against_commit import HERE, trees_to_compare
from scaling_studies.race.ours import distsp_contender, require_bracket, summary_of
from scaling_studies.race.stopwatch import Contender, Lap, first_to_finish
from scaling_studies.runs import print_header, print_row

RANKS, ROUNDS, LIMIT, EARLY_GAP = 2, 3, 60.0, 0.05
SMALL, MANY_SCENARIOS = "expansion-168x8", ("ssn-5000", "20term-5000", "rand2-10000")
# name: an instance, and flags. saphir's file leaves out that it is a maximisation.
ROWS = {name: (name, "") for name in (*MANY_SCENARIOS, "saphir-50")}
ROWS |= {"saphir-50 --maximize": ("saphir-50", "--maximize")}
ROWS |= {name: (name, "") for name in (SMALL, "expansion-500x8")}
ROWS |= {f"{SMALL} by ph to 1%": (SMALL, "--method ph --gap 1e-2")}
FULL_SIZE, FULL_GAP, PEER_LIMIT = ("snapshots=2000", "scenarios=16"), 1e-3, 480.0


def lap_of(tree: Path, arguments: list[str], limit: float = LIMIT) -> Lap:
    ours = distsp_contender("", RANKS, *arguments, "--time-limit", str(limit))
    command = ["env", f"PYTHONPATH={tree}", *ours.command]
    return first_to_finish([Contender("", command, lambda _: True)], 1.5 * limit)


def outcome(laps: list[Lap]) -> str:
    if '{"status"' not in laps[0].output:
        return laps[0].outcome
    summary, seconds = summary_of(laps[0].output), sorted(lap.seconds for lap in laps)
    if summary["status"] == "time_limit":
        gap = "no gap" if summary["gap"] is None else f"{summary['gap']:.1%}"
        return f"{gap} at {seconds[0]:.0f} s"
    spread = f" ({seconds[0]:.1f} to {seconds[-1]:.1f})" * (len(laps) > 1)
    verdict = f", {summary['status']}" * (summary["status"] != "optimal")
    return f"{median(seconds):.1f} s{spread}{verdict}"


def early(laps: list[Lap]) -> str:
    """When the log first shows a gap of 5%."""
    rows = (re.findall(r"^ +\d+ +\S+ +\S+ +(\d\S*) +(\S+)$", lap.output, re.M) for lap in laps)
    times = [[float(at) for gap, at in own if float(gap) <= EARLY_GAP] for own in rows]
    return f"{median(own[0] for own in times):.1f} s" if all(times) else "-"


def against_commit(commit: str, names: list[str], folder: Path) -> None:
    old, new = trees_to_compare(commit, folder)
    print_header("Problem", commit, "This tree", "5% at")
    for name in names:
        known = hard_instances()[ROWS[name][0]]
        arguments = known.arguments + ROWS[name][1].split()
        laps = [lap_of(new, arguments)]
        before = lap_of(old, arguments, LIMIT * (3 if name in MANY_SCENARIOS else 1))
        laps += [lap_of(new, arguments) for _ in range(ROUNDS - 1)]
        if known.optimum:
            for lap in laps:
                require_bracket(name, summary_of(lap.output), *known.optimum)
        print_row(name, outcome([before]), outcome(laps), early(laps))


def against_solvers(
    files: list[str], gap: float, limit: float, folder: Path, solvers: list[str]
) -> None:
    extensive_form.write(files, path := folder / "arrays.npz")
    laps = [lap_of(HERE, [*files, "--gap", str(gap)], 2 * LIMIT) for _ in range(ROUNDS)]
    print_header(f"{Path(files[0]).name} to {gap:g}", "Time", "Megabytes")
    print_row(f"distsp, with 5% at {early(laps)}", outcome(laps), f"{laps[0].megabytes:,.0f}")

    read = extensive_form.Verdict.from_output

    def alone(name: str) -> Lap:
        command = [sys.executable, extensive_form.__file__, str(path), name, str(gap), str(limit)]
        return first_to_finish([Contender(name, command, lambda it: read(it).is_solved)], limit)

    with ThreadPoolExecutor(RANKS if limit > LIMIT else 1) as pool:  # long runs get a core each
        peers = list(pool.map(alone, solvers))
    for lap in peers:
        seconds = read(lap.output).seconds if lap.outcome == "finished" else lap.seconds
        print_row(lap.label, f"{lap.outcome} at {seconds:.1f} s", f"{lap.megabytes:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.large", description=__doc__)
    parser.add_argument("part", choices=["commit", "small", "full"])
    parser.add_argument("names", nargs="*", help="some rows or solvers; by default all")
    parser.add_argument("--commit", default="9483426")
    parser.add_argument("--files", nargs=3, help="the full-size model, if it has been written")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, solvers = (
            Path(name),
            given.names or [it for it in extensive_form.SOLVERS if it != "SCIP"],
        )
        if given.part == "commit":
            against_commit(given.commit, given.names or list(ROWS), folder)
        elif given.part == "small":
            against_solvers(hard_instances()[SMALL].arguments, 1e-4, LIMIT / 3, folder, solvers)
        else:
            files = given.files or [str(folder / f"full.{end}") for end in ("cor", "tim", "sto")]
            model, sizes = Path(__file__).with_name("expansion.py"), [f"-p{it}" for it in FULL_SIZE]
            if not given.files:
                subprocess.run(
                    [sys.executable, "-m", "distsp", "convert", model, files[0], *sizes], check=True
                )
            against_solvers(files, FULL_GAP, PEER_LIMIT, folder, solvers)


if __name__ == "__main__":
    main()
