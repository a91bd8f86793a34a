"""How far whole commands overrun --time-limit, and how their time grows with the stages."""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

from scaling_studies.runs import launched, print_header, print_row

HERE = Path(__file__).parent
STORAGE, SLOW = str(HERE / "storage.py"), str(HERE / "slow_model.py")
ON_TREES, ON_INTEGERS = "ef ph aph benders dr dynamic", "ef ph fwph sdm-alm"
EXACTLY = "--gap", "0", "--abs-gap", "0"  # so that no run ends before its limit
# label: (arguments, limits in seconds, methods)
CASES = {
    "million": (["example:aircond", "-pbranching=1000,25,10,4"], (3, 12), ON_TREES),
    "million-linear": (["example:farmer", "-pscenarios=1000000"], (3, 12), "benders sddp sqdp"),
    "million-sampled": (["example:farmer", "-pscenarios=9999", "--sample=1000000"], (3,), "sd"),
    "million-integer": (["example:dcap", "-pscenarios=1000000"], (3, 12), ON_INTEGERS),
    "stages": ([STORAGE], (3, 8), f"{ON_TREES} sddp sqdp"),
    "stages-integer": ([STORAGE, "-pinteger=true"], (3, 8), ON_INTEGERS),
    "slow-model": ([SLOW], (3,), "auto"),
    "slow-models": ([SLOW, "-pseconds=0.05"], (3,), "auto"),
}
CHAINS = 876, 8760


def timed(*arguments: str) -> tuple[float, dict[str, Any]]:
    began, command = time.perf_counter(), launched(2, "-m", "distsp", *arguments, "--json")
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    summary = json.loads(done.stdout or "{}") or {"status": done.stderr.strip()[-200:]}
    return time.perf_counter() - began, summary


def overruns(labels: list[str], only: list[str]) -> None:
    print_header("Problem", "Method", "Limit", "Seconds", "Status", "In time")
    for label in labels:
        arguments, limits, methods = CASES[label]
        for method in (name for name in methods.split() if name in only or not only):
            for limit in limits:
                flags = f"--method={method}", f"--time-limit={limit}", *EXACTLY
                seconds, summary = timed(*arguments, *flags)
                verdict = "yes" if seconds <= limit + max(limit / 10, 1) else "NO"
                print_row(label, method, limit, f"{seconds:.1f}", summary["status"], verdict)


def growth(methods: list[str]) -> None:
    """`auto` solves the chain. The others take two steps, since their number is the problem's."""
    print_header("Method", *(f"{stages:,} stages" for stages in CHAINS), "Ratio")
    for method in methods:
        flags = "-pbranchings=0", f"--method={method}", *["--max-iterations=2"] * (method != "auto")
        short, long = (timed(STORAGE, f"-pstages={n}", *flags)[1]["seconds"] for n in CHAINS)
        print_row(method, f"{short:.1f} s", f"{long:.1f} s", f"{long / short:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scaling_studies.limits", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of: {', '.join(CASES)}, chain")
    parser.add_argument("--methods", nargs="+", default=[])
    given = parser.parse_args()
    cases = given.cases or [*CASES, "chain"]
    overruns([label for label in cases if label != "chain"], given.methods)
    if "chain" in cases:
        growth(given.methods or ["auto", "ph", "benders", "sddp", "dr"])


if __name__ == "__main__":
    main()
