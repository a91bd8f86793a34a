"""A study's table, as Markdown, CSV and LaTeX, and its plot."""

import re
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from distsp.formats.output import Output
from distsp.formats.spreadsheet import write_csv
from scaling_studies.speedup.study import Series, Study, Timing

Cell = str | int | float | None
# Each column's name, and the format of its numbers.
COLUMNS = {
    "Series": "",
    "Ranks": "d",
    "Seconds": ".3g",
    "Iterations": "d",
    "Speed-up": ".2f",
    "Published": ".2f",
    "Efficiency": ".0%",
    "Solving": ".0%",
    "Waiting": ".0%",
    "Communicating": ".1%",
    "Final bound": ".8g",
    "Published bound": ".8g",
    "Note": "",
}
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def rows_of(study: Study, series: Series, folder: Path) -> Iterator[list[Cell]]:
    """Speed-ups count from the fewest ranks, which are taken to be fully efficient."""
    fewest = min(study.ranks)
    base = Timing.read(series.path(folder, fewest))
    for ranks in sorted(study.ranks):
        own, published = Timing.read(series.path(folder, ranks)), series.published.get(ranks)
        if not own:
            yield [
                series.label,
                ranks,
                *[None] * 3,
                published,
                *[None] * 5,
                series.published_bound,
                "not finished",
            ]
            continue
        speed_up = efficiency = None
        if base and not (own.is_crowded or base.is_crowded):
            speed_up = base.seconds / own.seconds * (ranks if study.is_weak else fewest)
            efficiency = speed_up / ranks
        shares = own.solving, own.waiting, own.communicating
        note = "more ranks than cores" if own.is_crowded else None
        timing = own.seconds, own.iterations, speed_up, published, efficiency
        yield [series.label, ranks, *timing, *shares, own.bound, series.published_bound, note]


def write_tables(study: Study, folder: Path) -> str:
    """Returns the Markdown."""
    by_series = [list(rows_of(study, series, folder)) for series in study.series]
    rows = [row for own in by_series for row in own]
    write_csv(Output(folder / "table.csv", overwrite=True), list(COLUMNS), rows)
    used = [k for k in range(len(COLUMNS)) if any(row[k] is not None for row in rows)]
    names, formats = list(COLUMNS), list(COLUMNS.values())
    texts = [[names[k] for k in used]]
    texts += [["" if row[k] is None else format(row[k], formats[k]) for k in used] for row in rows]
    cells = [[re.sub(r"([\\|*_`<>\[\]])", r"\\\1", cell) for cell in row] for row in texts]
    lines = ["| " + " | ".join(row) + " |" for row in (cells[0], ["---"] * len(used), *cells[1:])]
    markdown = "\n".join([f"# {study.title}", "", *lines, "", *study.notes]).rstrip() + "\n"
    (folder / "table.md").write_text(markdown)
    head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in texts)
    tabular = [
        rf"\begin{{tabular}}{{l{'r' * (len(used) - 1)}}}",
        head,
        r"\hline",
        *body,
        r"\end{tabular}",
    ]
    (folder / "table.tex").write_text("\n".join([*tabular, *map(_latex, study.notes)]) + "\n")
    _plot(study, by_series).savefig(folder / "speed-up.png", dpi=100)
    return markdown


def _latex(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda found: LATEX.get(found[0], "\\" + found[0]), text)


def _plot(study: Study, by_series: list[list[list[Cell]]]) -> Figure:
    axes = (figure := Figure((6, 4.5), layout="constrained")).subplots()
    axes.loglog(study.ranks, study.ranks, color="grey", lw=0.5, base=2)
    for number, (series, rows) in enumerate(zip(study.series, by_series, strict=True)):
        for column, style, kind in (
            ("Speed-up", "o-", "measured"),
            ("Published", "x:", "published"),
        ):
            at = list(COLUMNS).index(column)
            if points := [(row[1], row[at]) for row in rows if row[at] is not None]:
                label = f"{series.label}, {kind}".replace("$", r"\$")
                axes.plot(*zip(*points, strict=True), style, color=f"C{number}", label=label)
    axes.set(xlabel="ranks", ylabel="scaled speed-up" if study.is_weak else "speed-up")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return figure
