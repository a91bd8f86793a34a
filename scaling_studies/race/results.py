"""The race's table and its picture."""

from collections.abc import Mapping
from statistics import geometric_mean

from matplotlib.figure import Figure

from scaling_studies.race.stopwatch import Lap

Laps = Mapping[str, Mapping[str, Lap | None]]  # by problem, then by contender
OURS, PEERS = "distsp", ("mpi-sppy", "extensive form")


def lead(own: Mapping[str, Lap | None], peer: str) -> float | None:
    """A peer that failed did not run the row. A run of ours that did not finish has no lead."""
    ours, theirs = own.get(OURS), own.get(peer)
    if not ours or not theirs or theirs.outcome == "failed" or ours.outcome == "failed":
        return None
    return theirs.seconds / ours.seconds


def table(laps: Laps) -> str:
    names = ["Problem", OURS, "MB", *(cell for peer in PEERS for cell in (peer, "MB", "Lead"))]
    rows = [names, ["---"] * len(names)]
    for name, own in laps.items():
        rows.append([name, *_cells(own.get(OURS))])
        for peer in PEERS:
            ratio, lap = lead(own, peer), own.get(peer)
            mark = "over " if lap and lap.outcome == "stopped" else ""
            rows[-1] += [*_cells(lap), f"{mark}{ratio:.1f}" if ratio else ""]
    rows.append(["Geometric mean", "", ""])
    for peer in PEERS:
        leads = [ratio for own in laps.values() if (ratio := lead(own, peer))]
        rows[-1] += ["", "", f"{geometric_mean(leads):.1f}" if leads else ""]
    return "".join("| " + " | ".join(row) + " |\n" for row in rows)


def picture(laps: Laps) -> Figure:
    axes = (figure := Figure((8, 1.2 + 0.28 * len(laps)), layout="constrained")).subplots()
    for number, contender in enumerate((OURS, *PEERS)):
        for outcome, marker, note in (("finished", "o", ""), ("stopped", ">", ", stopped")):
            points = [
                (lap.seconds, row + 0.15 * (number - 1))
                for row, own in enumerate(laps.values())
                if (lap := own.get(contender)) and lap.outcome == outcome
            ]
            if points:
                style = {"color": f"C{number}", "label": contender + note}
                axes.semilogx(*zip(*points, strict=True), marker, **style)
    axes.set_yticks(range(len(laps)), [name.replace("$", r"\$") for name in laps])
    axes.set(xlabel="seconds to a certified gap, on two cores", ylim=(len(laps) - 0.5, -0.5))
    axes.grid(axis="y", lw=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _cells(lap: Lap | None) -> list[str]:
    if not lap or lap.outcome == "failed":
        return ["failed" if lap else "", ""]
    is_finished = lap.outcome == "finished"
    time = f"{lap.seconds:.1f} s" if is_finished else f"stopped at {lap.seconds:.0f} s"
    label = lap.label if is_finished or "gap" in lap.label else ""
    return [", ".join(filter(None, (time, label))), f"{lap.megabytes:.0f}"]
