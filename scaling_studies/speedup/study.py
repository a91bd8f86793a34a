"""Running the jobs of a study. Each has a run file, and one that is finished is never repeated."""

import json
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from scaling_studies.runs import launched

SCALED = re.compile(r"\{(?:(\d+)\*)?ranks\}")


@dataclass(frozen=True)
class Series:
    """One job. In its words, {ranks} and {25*ranks} stand for those numbers."""

    label: str
    words: Sequence[str]
    published: Mapping[int, float] = field(default_factory=dict)  # speed-ups, by ranks
    published_bound: float | None = None

    def words_for(self, ranks: int) -> list[str]:
        return [SCALED.sub(lambda found: str(int(found[1] or 1) * ranks), w) for w in self.words]

    def path(self, folder: Path, ranks: int) -> Path:
        return folder / f"{re.sub(r'[^A-Za-z0-9_.-]+', '-', self.label)}-{ranks}.h5"


@dataclass(frozen=True)
class Study:
    title: str
    series: Sequence[Series]
    ranks: Sequence[int]
    is_weak: bool = False
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Timing:
    seconds: float  # from the end of reading to the end of the solve
    iterations: int
    bound: float | None
    solving: float  # these three are shares of all ranks' time
    waiting: float
    communicating: float
    is_crowded: bool

    @classmethod
    def read(cls, path: Path) -> "Timing | None":
        """None unless the run is there, and was not cut short."""
        if not path.exists():
            return None
        with h5py.File(path) as file:
            summary, options = (json.loads(file[name][()]) for name in ("summary", "options"))
            seconds = {name: values[:] for name, values in file["seconds"].items()}
        if summary["status"] in ("running", "interrupted"):
            return None
        whole = summary["seconds"] - seconds["read"][0] - options["started_after"]
        idle = seconds["solve_communication"]
        # The rank that waits least is waited for, so its time in collectives is their own cost.
        shares = seconds["solver"].mean(), idle.mean() - idle.min(), idle.min()
        solving, waiting, communicating = (float(share / whole) for share in shares)
        figures = summary["iterations"], summary["bound"], solving, waiting, communicating
        return cls(whole, *figures, options["is_crowded"])


def rank_counts(text: str) -> list[int]:
    counts = sorted({int(count) for count in text.split(",")})
    if counts[0] < 1:
        raise ValueError
    return counts


def run_missing(study: Study, folder: Path, slurm: Sequence[str] | None) -> None:
    """Through SLURM, this only submits. A timing must be of a whole run, so none is resumed."""
    folder.mkdir(parents=True, exist_ok=True)
    for series in study.series:
        _require_same_job(series, folder)
        for ranks in study.ranks:
            path = series.path(folder, ranks)
            submitted = path.with_suffix(".submitted")
            if Timing.read(path) or (slurm is not None and submitted.exists()):
                continue
            job = (
                f"--output={path}",
                "--overwrite",
                "--checkpoint-every=1e9",
                *series.words_for(ranks),
            )
            command = launched(ranks, "-m", "distsp", "solve", *job)
            if slurm is not None:
                submit = "submit", f"--ranks={ranks}", "--requeues=0", *slurm
                command = [sys.executable, "-m", "distsp", *submit, *job]
            print(f"{series.label} on {ranks} rank(s)", file=sys.stderr, flush=True)
            with path.with_suffix(".log").open("w") as log:
                if code := subprocess.run(command, stdout=log).returncode:
                    raise SystemExit(f"that ended with code {code}; see {log.name}")
            if slurm is not None:
                submitted.touch()


def _require_same_job(series: Series, folder: Path) -> None:
    record, words = series.path(folder, 0).with_suffix(".json"), json.dumps(list(series.words))
    if record.exists() and record.read_text() != words:
        raise SystemExit(f"{folder} holds runs of another job; choose another --folder")
    record.write_text(words)
