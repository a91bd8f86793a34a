"""The HTML page. It has no script and loads nothing, and all text passes through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape

from distsp.evaluation.statistics import TAIL_LEVEL, Distribution
from distsp.problem.model import count_text
from distsp.reporting import charts
from distsp.reporting.runs import Run

SHOWN_DECISIONS = 30
HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin-bottom: 0 }
svg { width: 100%; height: auto }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #eee }
tr > :first-child { text-align: left; padding-left: 0; overflow-wrap: anywhere;
  white-space: pre-wrap }
i { display: inline-block; width: .8em; height: .8em; margin-right: .4em }
</style>"""
FACTS = ("status", "method", "sense", "objective", "bound", "gap", "iterations", "seconds", "ranks")


def page(runs: Sequence[Run]) -> str:
    heads = [
        f'<i style="background: {charts.colour(number)}"></i>{escape(run.label)}'
        for number, run in enumerate(runs)
    ]
    title = escape("distsp: " + ", ".join(run.label for run in runs))
    parts = [
        f"{HEAD}<title>{title}</title></head><body><h1>distsp report</h1>",
        _table(heads, zip(*map(_facts, runs), strict=True)),
        "<h2>Bounds against time</h2>" + charts.bounds_chart(runs),
        "<h2>Residuals</h2>" + charts.residuals_chart(runs),
        "<h2>Where each rank's time went</h2>",
        *(
            f"<h3>{heads[k]}</h3>{charts.time_chart(run, k)}<p>{_serial_share(run)}</p>"
            for k, run in enumerate(runs)
        ),
        "<h2>First-stage decision</h2>" + _decisions(runs, heads),
        "<h2>Distribution of the objective</h2>" + _distributions(runs, heads),
        _fans(runs, heads),
        "</body></html>",
    ]
    return "\n".join(parts)


def _facts(run: Run) -> list[tuple[str, object]]:
    summary, options = run.summary, run.options
    parameters = (f"{name}={value}" for name, value in options["parameters"].items())
    estimate, cvar = summary["estimate"], options["cvar"]
    scenarios = count_text(summary["scenarios"]) if summary["scenarios"] else "infinitely many"
    return [
        ("problem", " ".join([*options["problem"], *parameters, *options["model_flags"]])),
        ("scenarios", scenarios + ", a sample" * summary["sampled"]),
        ("stages", summary["stages"]),
        ("CVaR", "weight {:g}, level {:g}".format(*cvar) if cvar else None),
        ("nested risk", options.get("nested_risk")),
        *((name, _rounded(name, summary[name])) for name in FACTS),
        ("cause", summary["cause"] or None),
        (
            "estimate",
            "{mean:.7g} ({low:.7g} to {high:.7g})".format(**estimate) if estimate else None,
        ),
    ]


def _serial_share(run: Run) -> str:
    """By Amdahl's law, half of the ranks' time is lost once the rest takes only as long."""
    if not run.serial:
        return "The serial share is known only of a run on several ranks that have a core each."
    (serial, whole), ranks = run.serial, run.summary["ranks"]
    most = max(1, round(ranks * (whole - serial) / serial))
    return (
        f"Of {whole:.3g} seconds, {serial:.3g} ({serial / whole:.0%}) were serial: the start-up, "
        f"and waits for other ranks. If the rest divides evenly, {most:,} rank{'s' * (most > 1)} "
        f"would take about {serial + ranks * (whole - serial) / most:.3g} seconds, and more could "
        "at best halve that."
    )


def _rounded(name: str, value: object) -> object:
    return f"{value:.3g}" if name in ("gap", "seconds") and value is not None else value


def _decisions(runs: Sequence[Run], heads: Sequence[str]) -> str:
    decisions = [run.summary["first_stage"] or {} for run in runs]
    names = list({name: None for decision in decisions for name in decision})
    if not names:
        return "<p>No policy was found.</p>"
    if len(names) > SHOWN_DECISIONS:
        names.sort(key=lambda name: not any(decision.get(name) for decision in decisions))
    rows = [[(name, decision.get(name)) for decision in decisions] for name in names]
    shown, rest = _table(heads, rows[:SHOWN_DECISIONS]), rows[SHOWN_DECISIONS:]
    more = f"<details><summary>{len(rest):,} more</summary>{_table(heads, rest)}</details>"
    return shown + more * bool(rest)


def _distributions(runs: Sequence[Run], heads: Sequence[str]) -> str:
    if all(run.costs is None for run in runs):
        return "<p>No policy for a whole tree was found.</p>"
    labels = "mean", "standard deviation", "least", "median", "greatest", f"CVaR at {TAIL_LEVEL}"
    columns = []
    for run in runs:
        values: Sequence[float | None] = [None] * len(labels)
        if run.costs is not None and run.probabilities is not None:
            sign = 1.0 if run.summary["sense"] == "min" else -1.0
            it = Distribution.of(run.costs, run.probabilities, sign)
            values = it.mean, it.std, it.min, it.quantiles[0.5], it.max, it.cvar
        columns.append(zip(labels, values, strict=True))
    return charts.distribution_chart(runs) + _table(heads, zip(*columns, strict=True))


def _fans(runs: Sequence[Run], heads: Sequence[str]) -> str:
    parts = []
    for number, run in enumerate(runs):
        for place, name in enumerate(dict.fromkeys(fan.name for fan in run.fans)):
            chart = charts.fan_chart([it for it in run.fans if it.name == name], number, place)
            parts.append(f"<h3>{heads[number]}: {escape(name)}</h3>{chart}")
    key = "<p>The line is the median. The bands hold half of the paths, and nine in ten.</p>"
    return "\n".join(["<h2>The policy over the stages</h2>" + key, *parts]) if parts else ""


def _table(heads: Sequence[str], rows: Iterable[Sequence[tuple[str, object]]]) -> str:
    """A row has a (label, value) pair for each run, and is left out if it has no value."""
    lines = ["<div><table><tr><th></th>" + "".join(f"<th>{head}</th>" for head in heads) + "</tr>"]
    for row in rows:
        if any(value is not None for _, value in row):
            cells = (row[0][0], *(value for _, value in row))
            lines.append("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in cells) + "</tr>")
    return "\n".join(lines) + "</table></div>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return "-" if value is None else escape(str(value))
