"""The solves that APH needs for a gap of 0.1% under each rule, at a fifth of the bundles a step."""

from statistics import geometric_mean

from scaling_studies.instances import instance
from scaling_studies.runs import print_header, print_row, run_distsp

RANKS, ITERATIONS = 2, 1500
RULES = ("greedy", "cyclic", "random")
AIRCOND = {"10,5,5,4": 4, "10,25,10,4": 40, "40,10,10": 10}  # and the bundle size
INSTANCES = ("4node-16", "airl-first", "airl-second", "sgpf5y-3", "stormg2-27", "wati-10-16")


def solves(arguments: list[str], rule: str) -> tuple[int, bool]:
    """Those of bounds and policies included. Also tells whether the gap was reached."""
    flags = f"--method aph --dispatch 0.2 --pick {rule} --max-lag 0 --gap 1e-3".split()
    run = run_distsp(RANKS, *arguments, *flags, f"--max-iterations={ITERATIONS}")
    return run.counts["solves"], run.summary["status"] == "optimal"


def main() -> None:
    problems = {
        f"AirCond {tree}": ["example:aircond", f"-pbranching={tree}", f"--bundle-size={size}"]
        for tree, size in AIRCOND.items()
    } | {name: [*instance(name).arguments, "--bundle-size=1"] for name in INSTANCES}
    print_header("Problem", *RULES)
    rows = []
    for name, arguments in problems.items():
        counts = [solves(arguments, rule) for rule in RULES]
        rows.append([count for count, _ in counts])
        print_row(name, *(f"{'' if is_done else 'over '}{count:,}" for count, is_done in counts))
    means = map(geometric_mean, zip(*rows, strict=True))
    print_row("Geometric mean", *(f"{mean:,.0f}" for mean in means))


if __name__ == "__main__":
    main()
