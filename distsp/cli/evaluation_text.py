"""An evaluation, for people."""

from distsp.certificate.estimate import Interval
from distsp.evaluation.evaluate import Evaluation


def evaluation_text(found: Evaluation) -> str:
    rows: list[tuple[str, object]] = [("status", found.status), ("objective", found.objective)]
    if found.infeasible_probability:
        rows.append(("infeasible", f"with probability {found.infeasible_probability:.4g}"))
    if spread := found.distribution:
        quantiles = (f"{share:.0%} {value:.7g}" for share, value in spread.quantiles.items())
        rows += [
            ("mean", spread.mean),
            ("standard deviation", spread.std),
            ("range", f"{spread.min:.7g} to {spread.max:.7g}"),
            ("quantiles", ", ".join(quantiles)),
            (f"CVaR at {spread.level:g}", spread.cvar),
        ]
    rows += [
        ("wait and see", found.wait_and_see),
        ("mean-value decision", found.mean_value_objective),
        ("value of perfect information", found.evpi),
        ("value of the stochastic solution", found.vss),
    ]
    if runs := found.replications:
        rows += [
            ("replications", f"{runs.count} of {runs.size:,}"),
            ("estimated bound", runs.bound),
        ]
    rows.append(("estimated objective", found.estimate))
    if runs and runs.gap and runs.optimum:
        rows += [
            ("estimated gap", f"{runs.gap.mean:.4g}, and at most {runs.gap.high:.4g} (95%)"),
            ("optimum", "{:.7g} to {:.7g} (95%)".format(*runs.optimum)),
        ]
    rows = [row for row in rows if row[1] is not None] + [("note", note) for note in found.notes]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {_text(value)}" for label, value in rows)


def _text(value: object) -> str:
    if isinstance(value, Interval):
        return f"{value.mean:.7g}, within {value.low:.7g} to {value.high:.7g} (95%)"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
