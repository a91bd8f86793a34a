"""Run a job over several rank counts, and write its speed-up table. Run again to go on."""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path

from scaling_studies.instances import FOLDER
from scaling_studies.speedup.ready import NAMES, ready_study
from scaling_studies.speedup.study import SCALED, Series, Study, rank_counts, run_missing
from scaling_studies.speedup.table import write_tables


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scaling_studies.speedup",
        usage="%(prog)s JOB --folder FOLDER [options] [distsp's options]",
        description=__doc__,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("job", help=f"a problem or job file, or a ready study: {', '.join(NAMES)}")
    add("--folder", type=Path, required=True, help="for the run files, the tables and the plot")
    add("--ranks", type=rank_counts, help="such as 1,2,4; a ready study has its own")
    add("--slurm", type=shlex.split, metavar="FLAGS", help="submit, as in --slurm='--time 2h'")
    add("--instances", type=Path, default=FOLDER, help="a folder that holds SIPLIB files")
    given, flags = parser.parse_known_args()
    if given.job in NAMES:
        study = ready_study(given.job, given.instances, flags)
    elif given.ranks:
        words = [given.job, *flags]
        is_weak = any(SCALED.search(word) for word in words)
        study = Study(
            "Weak scaling" if is_weak else "Strong scaling",
            [Series(Path(given.job).stem, words)],
            [],
            is_weak,
        )
    else:
        parser.error("give --ranks")
    study = replace(study, ranks=given.ranks or study.ranks)
    run_missing(study, given.folder, given.slurm)
    print(write_tables(study, given.folder), end="")


if __name__ == "__main__":
    main()
