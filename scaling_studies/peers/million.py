"""AirCond with a million scenarios by each method that is asked for, and ten times more or fewer.

The race has `auto` and the extensive form on the same tree.
"""

from scaling_studies.runs import Run, print_header, print_row, run_distsp

RANKS, OPTIMUM = 2, 1155.379570  # of a million
SCENARIOS_A_SUBTREE, MILLION = 1000, 1_000_000
ROWS = (
    ("ph", MILLION // 10),
    ("ph", MILLION),
    ("aph", MILLION // 10),
    ("aph", MILLION),
    ("dynamic", MILLION),
    ("dr", MILLION),
    ("dr", 10 * MILLION),
)


def certified(method: str, scenarios: int) -> Run:
    tree = f"-pbranching={scenarios // SCENARIOS_A_SUBTREE},25,10,4"
    bundles = ["--bundle-size", str(SCENARIOS_A_SUBTREE)] * (method in ("ph", "aph"))
    run = run_distsp(RANKS, "example:aircond", tree, "--method", method, *bundles)
    summary = run.summary
    holds = (
        scenarios != MILLION or summary["bound"] - 1e-4 <= OPTIMUM <= summary["objective"] + 1e-4
    )
    if summary["status"] != "optimal" or not holds:
        raise SystemExit(f"{method} did not certify the optimum: {summary}")
    return run


def main() -> None:
    print_header("Method", "Scenarios", "Seconds", "Peak MB a rank", "Steps", "Seconds a step")
    for method, scenarios in ROWS:
        run = certified(method, scenarios)
        steps = run.summary["iterations"]
        whole = f"{run.wall_seconds:.1f}", f"{run.peak_megabytes:,.0f}"
        print_row(
            f"`{method}`", f"{scenarios:,}", *whole, steps, f"{run.seconds['step'] / steps:.3f}"
        )


if __name__ == "__main__":
    main()
