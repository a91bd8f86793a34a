"""From a PyPSA network to its solution and prices: distsp on 2 ranks, and PyPSA with HiGHS.

Seconds run from the network in memory until the results are in it. PyPSA's solves run side by side,
with a core each.
"""

import json
import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distsp
from scaling_studies.instances import FOLDER
from scaling_studies.race.stopwatch import Contender, first_to_finish
from scaling_studies.runs import launched, print_header, print_row

SNAPSHOTS, SCENARIOS, RANKS, ROUNDS, LIMIT = 500, 8, 2, 3, 600.0
PEERS = {
    "PyPSA, HiGHS's default": {},
    "PyPSA, HiGHS's interior point": {"solver": "ipm", "run_crossover": "off"},
}
MARK = "timed: "


def solve_once(name: str) -> None:
    source = runpy.run_path(str(FOLDER.resolve().parent / "models" / "expansion_network.py"))
    network = source["network"](SNAPSHOTS, SCENARIOS)
    began = time.perf_counter()
    if name in PEERS:
        network.optimize(solver_name="highs", solver_options=PEERS[name])
    else:
        distsp.solve(distsp.from_pypsa(network), duals=True)
    price = float(network.buses_t.marginal_price.to_numpy().mean())
    print(MARK + json.dumps([time.perf_counter() - began, network.objective, price]), flush=True)


def figures(name: str) -> tuple[float, ...]:
    """The seconds, the peak megabytes, and for a run that has finished its objective and price."""
    program = "-m", __spec__.name, name
    command = [sys.executable, *program] if name in PEERS else launched(RANKS, *program)
    lap = first_to_finish([Contender(name, command, lambda output: MARK in output)], LIMIT)
    if lap.outcome not in ("finished", "stopped"):
        raise SystemExit(f"{name} failed:\n{lap.output}")
    if lap.outcome == "stopped":
        return lap.seconds, lap.megabytes
    seconds, *results = json.JSONDecoder().raw_decode(lap.output.split(MARK)[1])[0]
    return seconds, lap.megabytes, *results


def main() -> None:
    ours = sorted(figures("distsp") for _ in range(ROUNDS))[ROUNDS // 2]
    with ThreadPoolExecutor(RANKS) as pool:
        rows = {"distsp": ours, **dict(zip(PEERS, pool.map(figures, PEERS), strict=True))}
    print_header("Run", "Seconds", "Against distsp", "MB", "Objective", "Mean price")
    for name, (seconds, megabytes, *results) in rows.items():
        times = (f"{'over ' * (not results)}{it:.1f}" for it in (seconds, seconds / ours[0]))
        print_row(name, *times, f"{megabytes:,.0f}", *([f"{it:.9g}" for it in results] or ["", ""]))


if __name__ == "__main__":
    solve_once(sys.argv[1]) if len(sys.argv) > 1 else main()
