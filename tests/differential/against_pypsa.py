"""Drawn networks, solved by PyPSA and by distsp's default on 1, 2 and 3 ranks."""

import argparse
import json
import logging
import subprocess
import sys
import time
import warnings
from collections import Counter

from tests.support.running import MPIEXEC, ROOT

GAP, MARK = 1e-6, "answer: "
TABLES = ("Generator", "p"), ("Load", "p"), ("Bus", "marginal_price")
JOINT_ROW = "constraint joint cap ties the scenarios"


def results_in(network):
    """The shapes of the tables of power and prices that are not all zero."""
    tables = (
        (component.name, key, table)
        for component in network.components
        for key, table in component.dynamic.items()
        if (component.name, key) in TABLES
    )
    return sorted([name, key, *it.shape] for name, key, it in tables if it.any(axis=None))


def by_pypsa(drawn):
    n = drawn.network
    try:
        _, status = n.optimize(**drawn.keywords, **drawn.solver)
    except Exception as error:
        return {"status": "refused", "cause": repr(error)}
    return {"status": status, "has_prices": n.model.type in ("LP", "QP")}


def by_distsp(drawn, has_prices):
    import distsp

    try:
        problem = distsp.from_pypsa(drawn.network, **drawn.keywords)
        return {"status": distsp.solve(problem, gap=GAP, duals=has_prices, time_limit=120).status}
    except distsp.InputError as error:
        return {"status": "refused", "cause": str(error)}


def print_answers(seeds, priced):
    """PyPSA's if `priced` is None. Each rank's network must hold the same numbers."""
    from mpi4py import MPI

    from tests.differential.networks import DrawnNetwork

    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    for seed in seeds:
        n = (drawn := DrawnNetwork(seed)).network
        try:
            drawn.solve_first_window()
        except Exception:
            drawn.keywords.pop("snapshots")  # the whole horizon then meets the same refusal
        began = time.perf_counter()
        answer = by_pypsa(drawn) if priced is None else by_distsp(drawn, seed in priced)
        if answer["status"] == "optimal":
            answer |= {"objective": n.objective, "constant": n.objective_constant}
            answer["tables"] = results_in(n)
            answer["sum"] = n.generators_t.p.to_numpy().sum() + n.generators.p_nom_opt.sum()
        answers = MPI.COMM_WORLD.gather(answer)
        if answers:
            answer |= {"ranks_agree": all(it == answer for it in answers)}
            print(
                MARK
                + json.dumps(
                    answer
                    | {"traits": sorted(drawn.traits), "seconds": time.perf_counter() - began}
                ),
                flush=True,
            )


def answers_of(seeds, ranks=1, priced=None):
    command = [sys.executable, "-m", __spec__.name, "--answer", json.dumps([list(seeds), priced])]
    command = [MPIEXEC, "-n", str(ranks), *command]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return [json.loads(it.splitlines()[0]) for it in done.stdout.split(MARK)[1:]]


def verdict(truth, ours):
    """What distsp has done. It is a fault if it starts with `wrong`."""
    if not ours["ranks_agree"]:
        return "wrong: the ranks' networks differ"
    if truth["status"] not in ("optimal", "infeasible", "unbounded", "refused"):
        return "unsolved by PyPSA"
    if truth["status"] == "refused":
        return "refused by both" if ours["status"] == "refused" else f"wrong: {truth['cause']}"
    if ours["status"] == "refused":
        return "refused by name" if JOINT_ROW in ours["cause"] else f"wrong: {ours['cause']}"
    if ours["status"] != truth["status"]:
        return f"wrong: {ours['status']}, not {truth['status']}"
    for key in ("objective", "constant") if ours["status"] == "optimal" else ():
        if abs(ours[key] - truth[key]) > 3 * GAP * max(abs(truth[key]), abs(truth["constant"]), 1):
            return f"wrong: {key} {ours[key]}, not {truth[key]}"
    if ours.get("tables") != truth.get("tables"):
        return f"wrong: the tables {ours['tables']}, not {truth['tables']}"
    return ours["status"]


def verdicts(seeds, rank_counts=(1, 2, 3)):
    """(ranks, seed, verdict, traits) for each solve."""
    truths = dict(zip(seeds, answers_of(seeds), strict=True))
    priced = [seed for seed, truth in truths.items() if truth.get("has_prices")]
    for ranks in rank_counts:
        for seed, ours in zip(seeds, answers_of(seeds, ranks, priced), strict=True):
            yield ranks, seed, verdict(truths[seed], ours), ours["traits"]


def main():
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--answer", type=json.loads, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.answer:
        return print_answers(*given.answer)
    tally, seeds = Counter(), range(given.first, given.first + given.networks)
    for ranks, seed, found, traits in verdicts(seeds, given.ranks):
        tally[ranks, found.partition(":")[0]] += 1
        if found.startswith("wrong"):
            print(f"seed {seed} on {ranks} rank(s), {traits}: {found}", flush=True)
    for (ranks, found), count in sorted(tally.items()):
        print(f"{ranks} rank(s): {count} {found}")
    raise SystemExit(any(found == "wrong" for _, found in tally))


if __name__ == "__main__":
    main()
