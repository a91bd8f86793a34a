"""A report's charts, as SVG. No name from a user enters them: runs are told apart by colour."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distsp.arrays import Floats
from distsp.reporting.fans import Fan
from distsp.reporting.runs import Run
from distsp.timing import PHASES

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
STYLE = {
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
MOST_POINTS, MOST_BARS = 2000, 64


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def bounds_chart(runs: Sequence[Run]) -> str:
    with matplotlib.rc_context(STYLE):
        figure, (values, gaps) = _figure()
        for number, run in enumerate(runs):
            history, style = run.history, {"color": colour(number), "drawstyle": "steps-post"}
            _curve(values, history["seconds"], history["objective"], **style)
            _curve(values, history["seconds"], history["bound"], linestyle="--", **style)
            _curve(gaps, history["seconds"], _positive(history["gap"]), **style)
        values.set(xlabel="seconds", ylabel="objective (solid) and bound (dashed)")
        gaps.set(xlabel="seconds", ylabel="relative gap")
        _logarithmic(gaps, "no gap above zero")
        return _svg(figure, "bounds")


def residuals_chart(runs: Sequence[Run]) -> str:
    with matplotlib.rc_context(STYLE):
        figure, panels = _figure()
        for axes, kind in zip(panels, ("primal", "dual"), strict=True):
            for number, run in enumerate(runs):
                residuals = _positive(run.history[f"{kind}_residual"])
                _curve(axes, run.history["iteration"], residuals, color=colour(number))
            axes.set(xlabel="iteration", ylabel=f"{kind} residual")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            _logarithmic(axes, "none recorded")
        return _svg(figure, "residuals")


def time_chart(run: Run, number: int) -> str:
    seconds = run.seconds
    total = np.sum([seconds[phase] for phase in PHASES], axis=0)
    inside = {"in solvers": seconds["solver"], "waiting on ranks": seconds["communication"]}
    inside["other"] = np.maximum(total - sum(inside.values()), 0.0)
    with matplotlib.rc_context(STYLE):
        figure, panels = _figure(height=2.8)
        for axes, parts in zip(panels, ({p: seconds[p] for p in PHASES}, inside), strict=True):
            ranks, bottom = np.arange(len(total)), np.zeros(len(total))
            for shade, (label, heights) in zip(COLOURS, parts.items(), strict=False):
                style = {"label": label, "color": shade}
                if len(ranks) <= MOST_BARS:
                    axes.bar(ranks, heights, bottom=bottom, **style)
                else:
                    axes.fill_between(ranks, bottom, bottom + heights, step="mid", lw=0, **style)
                bottom = bottom + heights
            axes.set(xlabel="rank", ylabel="seconds")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
        return _svg(figure, f"time{number}")


def distribution_chart(runs: Sequence[Run]) -> str:
    drawn = [
        (colour(number), run.costs, run.probabilities)
        for number, run in enumerate(runs)
        if run.costs is not None and run.probabilities is not None
    ]
    with matplotlib.rc_context(STYLE):
        figure, (masses, cumulative) = _figure()
        every = np.concatenate([costs for _, costs, _ in drawn])
        margin = 1e-6 * max(np.abs(every).max(), 1.0)
        edges = np.linspace(every.min() - margin, every.max() + margin, 41)
        for shade, costs, weights in drawn:
            heights = np.histogram(costs, edges, weights=weights)[0]
            masses.stairs(heights, edges, color=shade, fill=True, alpha=0.9 / len(drawn) ** 0.7)
            order = np.argsort(costs)
            steps = np.append(costs[order][0], costs[order]), np.append(0, weights[order].cumsum())
            _curve(cumulative, *steps, color=shade, drawstyle="steps-post")
        masses.set(xlabel="a scenario's total", ylabel="probability")
        cumulative.set(xlabel="a scenario's total", ylabel="cumulative probability")
        for axes in (masses, cumulative):
            axes.xaxis.set_major_locator(MaxNLocator(5))
        return _svg(figure, "distribution")


def fan_chart(fans: Sequence[Fan], number: int, place: int) -> str:
    """One variable's value, and beside it any marginal value."""
    with matplotlib.rc_context(STYLE):
        figure = Figure((10, 2.6), layout="constrained")
        for axes, fan in zip(figure.subplots(1, len(fans), squeeze=False)[0], fans, strict=True):
            least, low, median, high, most = fan.quantiles
            stages, style = np.arange(1, len(median) + 1), {"color": colour(number), "lw": 0}
            axes.fill_between(stages, least, most, alpha=0.2, **style)
            axes.fill_between(stages, low, high, alpha=0.3, **style)
            axes.plot(stages, median, color=colour(number))
            axes.set(xlabel="stage", ylabel="marginal value" if fan.is_marginal else "value")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return _svg(figure, f"fan{number}-{place}")


def _figure(height: float = 3.4) -> tuple[Any, Any]:
    figure = Figure((10, height), layout="constrained")
    return figure, figure.subplots(1, 2)


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _curve(axes: Any, x: Floats, y: Floats, **style: Any) -> None:
    """The last point has a mark, so that a run of one point shows."""
    at = np.flatnonzero(np.isfinite(y))
    if len(at):
        at = at[np.unique(np.linspace(0, len(at) - 1, MOST_POINTS).round().astype(int))]
        axes.plot(x[at], y[at], marker="o", markersize=4, markevery=[len(at) - 1], **style)


def _logarithmic(axes: Any, if_empty: str) -> None:
    if axes.lines:
        axes.set_yscale("log")
    else:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, if_empty, ha="center", color="grey", transform=axes.transAxes)


def _svg(figure: Any, name: str) -> str:
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.hashsalt": name}):  # charts in one page need distinct ids
        figure.savefig(text, format="svg", metadata=metadata)
    svg = text.getvalue()
    return svg[svg.index("<svg") :]
