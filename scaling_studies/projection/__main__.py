"""Record a job on this machine, and project its speed-up. Run again to go on."""

import argparse
import subprocess
from pathlib import Path

from distsp.parallel.threads import limit_threads
from scaling_studies.projection.replay import Network, project
from scaling_studies.projection.trace import Trace
from scaling_studies.runs import launched, print_header, print_row
from scaling_studies.speedup.study import Series, Study, Timing, rank_counts, run_missing

RANKS, CROWD, CHECKED = [8, 16, 32, 64, 128, 256, 512, 1000, 2000], 8, 2


def recorded(series: Series, folder: Path, ranks: int) -> Trace:
    path = series.path(folder, ranks).with_suffix(".npz")
    if not path.exists():
        program = "-m", "scaling_studies.projection.record", str(path), *series.words
        with path.with_suffix(".log").open("w") as log:
            if code := subprocess.run(launched(ranks, *program), stdout=log).returncode:
                raise SystemExit(f"recording ended with code {code}; see {log.name}")
    return Trace.read(path)


def print_tables(alone: Trace, crowd: Trace, real: Timing, ranks: list[int], net: Network) -> None:
    one = sum(project(alone, crowd, 1, net))
    print("Projected, not measured:\n")
    shares = "Own share", "Waiting", "Repeated", "Communicating"
    print_header("Ranks", "Projected speed-up", "Efficiency", *shares)
    for count in ranks:
        whole = sum(parts := project(alone, crowd, count, net))
        cells = (f"{part / whole:z.1%}" for part in parts)
        print_row(count, f"{one / whole:.2f}", f"{one / whole / count:.0%}", *cells)
    if real.is_crowded:
        print(f"\nNot checked: this machine has fewer than {CHECKED} cores.")
        return
    projected = one / sum(project(alone, crowd, CHECKED, net))
    measured = alone.wall_seconds / real.seconds
    print(
        f"\nOn {CHECKED} ranks the speed-up is projected at {projected:.2f}, and measured at "
        f"{measured:.2f} ({alone.wall_seconds:.1f} s against {real.seconds:.1f} s): the projection "
        f"is off by {projected / measured - 1:+.1%}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.projection",
        usage="%(prog)s JOB --folder FOLDER [options] [distsp's options]",
        description=__doc__,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("job", help="a problem or job file")
    add("--folder", type=Path, required=True, help="for the traces")
    add("--ranks", type=rank_counts, default=RANKS, help="to project; by default 8 to 2,000")
    add("--latency", type=float, default=Network.latency, help="seconds; by default %(default)g")
    add("--bandwidth", type=float, default=Network.bandwidth, help="bytes a second; %(default)g")
    given, flags = parser.parse_known_args()
    if not (given.latency >= 0 and given.bandwidth > 0):
        parser.error("--latency must be 0 or more, and --bandwidth more than 0")
    limit_threads(1)  # for the recorder, whose imports load NumPy before it can do so itself
    series, folder = Series("run", [given.job, *flags]), given.folder
    run_missing(Study("", [series], [CHECKED]), folder, None)
    real = Timing.read(series.path(folder, CHECKED))
    assert real
    alone, crowd = (recorded(series, folder, ranks) for ranks in (1, CROWD))
    print_tables(alone, crowd, real, given.ranks, Network(given.latency, given.bandwidth))


if __name__ == "__main__":
    main()
