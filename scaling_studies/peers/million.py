"""AirCond with a million scenarios against its extensive form, and the growth from 100,000."""

from statistics import median

from scaling_studies.runs import Run, print_header, print_row, run_distsp

RANKS, SMALL_REPEATS = 2, 3
OPTIMUM = 1155.379570


def aircond(subtrees: int, ranks: int, *flags: str) -> Run:
    tree = f"branching={subtrees},25,10,4"
    return run_distsp(ranks, "example:aircond", "-p", tree, "--gap", "1e-3", *flags)


def seconds_a_step(run: Run) -> float:
    return run.seconds["step"] / run.summary["iterations"]


def main() -> None:
    growth = "Seconds a step", "At 100,000", "Growth"
    print_header("Method", "Gap", "Seconds", "Against `ef`", "Peak MB a rank", *growth)
    whole = aircond(1000, 1, "--method", "ef", "--solver", "piqp")
    for method in ("ef", "ph", "aph"):
        run, steps = whole, ["", "", ""]
        if method != "ef":
            flags = "--method", method, "--bundle-size", "1000"
            run = aircond(1000, RANKS, *flags)
            small = median(
                seconds_a_step(aircond(100, RANKS, *flags)) for _ in range(SMALL_REPEATS)
            )
            large = seconds_a_step(run)
            steps = [f"{large:.2f}", f"{small:.2f}", f"{large / small:.1f}"]
        summary, ratio = run.summary, run.wall_seconds / whole.wall_seconds
        holds = summary["bound"] - 1e-4 <= OPTIMUM <= summary["objective"] + 1e-4
        if summary["status"] != "optimal" or not holds:
            raise SystemExit(f"{method} did not certify the optimum: {summary}")
        times = f"{run.wall_seconds:.0f}", f"{ratio:.2f}"
        print_row(
            f"`{method}`", f"{summary['gap']:.0e}", *times, f"{run.peak_megabytes:.0f}", *steps
        )


if __name__ == "__main__":
    main()
