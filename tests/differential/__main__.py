"""The long differential test: `auto` and other methods on many problems in wild units."""

import argparse
import math
import multiprocessing
import time
from collections import Counter, defaultdict
from functools import partial

from distsp.parallel.environment import limit_threads

limit_threads(1)


def outcomes(seed, methods, others):
    """`others` of the methods that take the problem are run, a different few for each seed."""
    from tests.differential.judge import METHODS, judged
    from tests.differential.problems import Drawn

    drawn, found = Drawn(seed), {}
    named = METHODS[seed % len(METHODS) :] + METHODS[: seed % len(METHODS)]
    for method in methods or ["auto", *named]:
        began = time.perf_counter()
        status, fault = judged(drawn, method)
        if status != "refused" or fault:
            found[method] = status, fault, time.perf_counter() - began
        if not methods and len(found) > others:
            break
    return drawn, found


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--others", type=int, default=99, help="methods a problem, besides auto")
    parser.add_argument("--methods", nargs="+", help="run only these")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    work = partial(outcomes, methods=given.methods, others=given.others)
    tallies, kinds = defaultdict(Counter), Counter()
    with multiprocessing.Pool(given.processes) as pool:
        for drawn, found in pool.imap(work, range(given.first, given.first + given.problems), 4):
            kind = {math.inf: "infeasible", -math.inf: "unbounded"}.get(drawn.optimum, "solvable")
            kinds[kind] += 1
            for method, (status, fault, seconds) in found.items():
                tally, is_right = tallies[method], status in (kind, "optimal") and not fault
                tally.update({"runs": 1, "faults": int(bool(fault)), "seconds": seconds})
                tally.update({kind: 1, f"{kind} right": int(is_right)})
                if fault or (method == "auto" and not is_right):
                    print(drawn.seed, method, status, fault, sorted(drawn.traits), flush=True)
    print(dict(kinds))
    print("| Method | Runs | Faults | Certified | Infeasible | Unbounded | Seconds |")
    for method, tally in sorted(tallies.items()):
        names = "solvable", "infeasible", "unbounded"
        shares = (f"{tally[f'{name} right']} of {tally[name]}" for name in names)
        cells = method, tally["runs"], tally["faults"], *shares, round(tally["seconds"])
        print("| " + " | ".join(map(str, cells)) + " |")
    raise SystemExit(any(tally["faults"] for tally in tallies.values()))


if __name__ == "__main__":
    main()
