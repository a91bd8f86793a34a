"""The race's table, its score and its picture."""

import math
from collections.abc import Collection, Mapping
from statistics import geometric_mean

from matplotlib.figure import Figure

from scaling_studies.race.contenders import CONTENDERS, OURS, Finish

Row = Mapping[str, Finish | None]  # by contender; None for one that cannot take the course
Finishes = Mapping[str, Row]  # by course


def best_peer(row: Row) -> Finish | None:
    """Of those that have run without a failure."""
    peers = (it for name, it in row.items() if name != OURS and it and not it.rank[0])
    return min(peers, key=lambda it: it.rank, default=None)


def lead(row: Row) -> float | None:
    """In time. A contender that was stopped counts at the limit."""
    ours, peer = row[OURS], best_peer(row)
    return peer.seconds / ours.seconds if ours and peer else None


def lag(row: Row) -> float:
    """How many times distsp is behind the best peer: in time, or else in the gap at the limit."""
    ours, peer = row[OURS], best_peer(row)
    assert ours
    if not peer or ours.rank < peer.rank:
        return 0.0
    if peer.outcome == "finished":
        return ours.seconds / peer.seconds
    return ours.gap / peer.gap if 0 < peer.gap < math.inf else 1.0


def table(finishes: Finishes) -> str:
    names = ["Problem", *(cell for name in CONTENDERS for cell in (name, "MB")), "Lead"]
    rows = [names, ["---"] * len(names)]
    for name, row in finishes.items():
        ratio, peer, ours = lead(row), best_peer(row), row[OURS]
        is_ours_done, is_peer_done = (bool(it and it.outcome == "finished") for it in (ours, peer))
        mark = "" if is_ours_done == is_peer_done else "over " if is_ours_done else "under "
        cell = f"{mark}{ratio:.2f}" if ratio and (is_ours_done or is_peer_done) else ""
        cells = (cell for it in CONTENDERS for cell in _cells(row.get(it)))
        rows.append([name, *cells, f"**{cell or 'lost'}**" if lag(row) else cell])
    return "".join("| " + " | ".join(row) + " |\n" for row in rows)


def score(finishes: Finishes, integer: Collection[str]) -> str:
    """Of the rows that some peer has run without a failure."""
    lags = {name: lag(row) for name, row in finishes.items() if best_peer(row)}
    lost = sorted(filter(lags.get, lags), key=lambda name: -lags[name])
    lines = [f"distsp is first on {len(lags) - len(lost)} of the {len(lags)} rows with a peer."]
    lines += [f"It is {lags[name]:.1f} times behind on {name}." for name in lost]
    for kind, is_integer in (("continuous", False), ("integer", True)):
        rows = [it for name, it in finishes.items() if (name in integer) == is_integer and lead(it)]
        if rows:
            stopped = sum(bool((it := best_peer(row)) and it.outcome == "stopped") for row in rows)
            lines.append(
                f"Its geometric mean lead on {len(rows)} {kind} rows is "
                f"{geometric_mean(filter(None, map(lead, rows))):.1f}, "
                f"with the best peer counted at the limit on {stopped} of them."
            )
    return "\n".join(lines) + "\n"


def picture(finishes: Finishes, limit: float) -> Figure:
    axes = (figure := Figure((7, 4), layout="constrained")).subplots()
    for contender in CONTENDERS:
        own = (row.get(contender) for row in finishes.values())
        times = sorted(it.seconds for it in own if it and it.outcome == "finished")
        counts = [*range(len(times) + 1), len(times)]
        axes.step([0, *times, limit], counts, where="post", label=contender)
    axes.set(xscale="log", xlim=(min(0.5, limit / 10), limit), ylim=(0, len(finishes)))
    axes.set(xlabel="seconds, on two cores", ylabel=f"problems solved, of {len(finishes)}")
    axes.grid(lw=0.3)
    axes.legend(frameon=False)
    return figure


def _cells(finish: Finish | None) -> list[str]:
    if not finish or finish.rank[0]:
        return [finish.outcome if finish else "", ""]
    if finish.outcome == "finished":
        text = f"{finish.seconds:.1f} s, {finish.method}"
    elif finish.gap < math.inf:
        text = f"{100 * finish.gap:.2g}%" if finish.gap < 0.995 else "100% or more"
        text += f", {finish.method}"
    else:
        text = "no gap"
    return [text, f"{finish.megabytes:,.0f}"]
