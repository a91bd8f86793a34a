"""Drawn networks, solved by PyPSA and by distsp's default on 3, 2 and 1 ranks. Run it on three."""

import argparse
import logging
import time
import warnings
from collections import Counter
from unittest import mock

from mpi4py import MPI

import distsp
from distsp.formats.energy import pypsa_source
from tests.differential.networks import DrawnNetwork

GAP, WORLD = 1e-6, MPI.COMM_WORLD
TABLES = ("Generator", "p"), ("Load", "p"), ("Bus", "marginal_price")
JOINT_ROW = "constraint joint cap ties the scenarios"


def figures_of(n, status):
    if status != "optimal":
        return {"status": status}
    tables = {f"{name}.{key}": n.components[name].dynamic[key] for name, key in TABLES}
    return {
        "status": status,
        "objective": n.objective,
        "constant": n.objective_constant,
        "tables": {name: it.shape for name, it in tables.items() if it.any(axis=None)},
        "sum": n.generators_t.p.to_numpy().sum() + n.generators.p_nom_opt.sum(),
    }


def by_pypsa(drawn):
    drawn.solve_first_window()
    n = drawn.network
    try:
        _, status = n.optimize(**drawn.keywords, **drawn.solver)
    except Exception as error:
        return {"status": "refused", "cause": repr(error)}
    return figures_of(n, status) | {"has_prices": n.model.type in ("LP", "QP")}


def by_distsp(drawn, has_prices, comm):
    drawn.network._objective = None
    try:
        problem = distsp.from_pypsa(drawn.network, **drawn.keywords)
        result = distsp.solve(problem, gap=GAP, duals=has_prices, time_limit=120, comm=comm)
    except distsp.InputError as error:
        return {"status": "refused", "cause": str(error)}
    return figures_of(drawn.network, result.status)


def verdict(truth, ours, *others):
    """What distsp has done, by each rank's network. It is a fault if it starts with `wrong`."""
    if any(it != ours for it in others):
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


def from_first_rank(item):
    """A blocking wait would take a core from it."""
    arrival = WORLD.Ibarrier()
    while not arrival.Test():
        time.sleep(0.01)
    return WORLD.bcast(item)


def verdicts(seed, teams):
    """On the first rank, a verdict for each team's size."""
    drawn, truth, models, build = DrawnNetwork(seed), None, [], pypsa_source.built
    if not WORLD.rank:
        drawn.solve_first_window()
        truth = by_pypsa(DrawnNetwork(seed))

    def built_once(*arguments):
        """Nearly all of the time goes here, on the first rank whatever the team."""
        models[:] = models or [build(*arguments)]
        return models[0]

    with mock.patch.object(pypsa_source, "built", built_once):
        for team in teams:
            truth = from_first_rank(truth)
            if team != MPI.COMM_NULL:
                answers = team.gather(by_distsp(drawn, truth.get("has_prices", False), team))
                if answers:
                    yield team.size, verdict(truth, *answers), sorted(drawn.traits)


def main():
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("--networks", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="seed")
    given, tally = parser.parse_args(), Counter()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    sizes = range(WORLD.size, 0, -1)
    teams = [WORLD.Split(0 if WORLD.rank < size else MPI.UNDEFINED) for size in sizes]
    for seed in range(given.first, given.first + given.networks):
        for ranks, found, traits in verdicts(seed, teams):
            tally[ranks, found.partition(":")[0]] += 1
            told = f", with {traits}" * found.startswith("wrong")
            print(f"seed {seed} on {ranks} rank(s): {found}{told}", flush=True)
    for (ranks, found), count in sorted(tally.items()):
        print(f"{ranks} rank(s): {count} {found}")
    from_first_rank(None)
    raise SystemExit(any(found == "wrong" for _, found in tally))


if __name__ == "__main__":
    main()
