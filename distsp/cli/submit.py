"""distsp submit: check a job now, rather than after hours in the queue, and hand it to SLURM."""

import argparse
import math
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from distsp.cli.arguments import Parser, parse, split_at_dashes
from distsp.cli.batch_script import BatchJob, batch_script
from distsp.cli.streams import stdout_kept_clear, warnings_told_once
from distsp.errors import InputError
from distsp.loading import open_source
from distsp.parallel.memory import Room
from distsp.run.checkpoints import require_output
from distsp.run.driver import chosen_method
from distsp.run.options import COUNT, NATURAL
from distsp.run.preparation import adjusted, draw_of

# The flag, sbatch's name for it, and what its value may be.
DIRECTIVES = {
    "partition": ("partition", r"[\w.,@+-]+"),
    "account": ("account", r"[\w.@+-]+"),
    "nodes": ("nodes", r"[1-9]\d*(-\d+)?"),
    "memory": ("mem", r"\d+[KMGTkmgt]?[Bb]?"),
}
TIME_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def submit(arguments: Sequence[str]) -> int:
    parser, (arguments, model_flags) = _parser(), split_at_dashes(arguments)
    given, rest = parser.parse_known_args(arguments)
    if given.help:
        print(parser.format_help().rstrip())
        return 0
    if given.ranks is None or given.time is None:
        raise InputError("submit needs --ranks N and --time T; see distsp submit --help")
    request = parse(["solve", *rest])
    if isinstance(request, str):
        raise InputError("submit needs a JOB; see distsp submit --help")
    jobs = [word for word in rest if word.lower().endswith(".toml")]
    name = Path((jobs or request.problem)[0]).stem.removeprefix("example:")
    options = replace(request.options, output=request.options.output or Path(f"{name}.h5"))
    ranks = COUNT.checked(given.ranks, "--ranks")
    solve = sys.executable, "-m", "distsp", "solve", *rest, f"--output={options.output}"
    job = BatchJob(
        name=name,
        command=[*_launcher(given.launcher, ranks), *solve],
        model_flags=model_flags,
        folder=Path.cwd(),
        ranks=ranks,
        threads=options.threads,
        minutes=_minutes(given.time),
        directives=_directives(given),
        modules=given.module,
        requeues=NATURAL.checked(given.requeues, "--requeues"),
    )
    require_output(options)
    with warnings_told_once(is_speaker=True), stdout_kept_clear(is_needed=True):
        source = open_source(request.problem, request.parameters, model_flags)
        problem = source.check(draw_of(options))
    if problem:
        with warnings_told_once(is_speaker=True):
            chosen_method(adjusted(problem, options), options, Room(ranks), warns=True)
    if given.dry_run:
        print(batch_script(job), end="")
    else:
        print(f"submitted job {_sbatch(batch_script(job))}; its result goes to {options.output}")
    return 0


def _sbatch(script: str) -> str:
    try:
        done = subprocess.run(
            ["sbatch", "--parsable"], input=script, capture_output=True, text=True
        )
    except OSError as error:
        raise InputError(
            f"cannot run sbatch: {error.strerror}; use a login node, or --dry-run for the script"
        ) from None
    if done.returncode:
        raise InputError(f"SLURM refused the job: {done.stderr.strip()}")
    return done.stdout.strip().split(";")[0]


def _launcher(text: str | None, ranks: int) -> list[str]:
    if text is None:
        # The mpich wheel speaks PMI-2 only. For a site's MPI, the site's default is right.
        has_wheel = any(metadata.distributions(name="mpich"))
        return ["srun", "--kill-on-bad-exit=1", *["--mpi=pmi2"] * has_wheel]
    try:
        words = shlex.split(text.replace("{ranks}", str(ranks)))
    except ValueError as error:
        raise InputError(f"--launcher is not a command: {error}") from None
    if not words:
        raise InputError("--launcher is empty")
    return words


def _directives(given: argparse.Namespace) -> dict[str, str]:
    directives = {}
    for flag, (key, pattern) in DIRECTIVES.items():
        if (value := getattr(given, flag)) is not None:
            if not re.fullmatch(pattern, value):
                raise InputError(f"--{flag} cannot be {value!r}; see distsp submit --help")
            directives[key] = value
    return directives


def _minutes(text: str) -> int:
    """The minutes in one of SLURM's forms of time, or in a number with a unit."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+(?:\.\d+)?)([smhd])", text):
        seconds = float(match[1]) * TIME_UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        fields = [int(field) for field in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(fields) == 3 else (60, 1)
        seconds = 86400 * int(match[1] or 0) + sum(map(math.prod, zip(fields, units, strict=False)))
    if not seconds:
        raise InputError(f"--time must be like 90 (minutes), 2h, 1:30:00 or 2-12, not {text!r}")
    return math.ceil(seconds / 60)


def _parser() -> Parser:
    parser = Parser(
        prog="distsp submit",
        usage="distsp submit JOB --ranks N --time T [options]",
        description="Run a job under SLURM. It saves before its wall time, requeues itself and "
        "resumes. JOB and any other options are those of a solve.",
        add_help=False,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--ranks", metavar="N", help="MPI ranks")
    add("--time", metavar="T", help="wall time of each turn: 90 (minutes), 2h, 1:30:00 or 2-12")
    add("--partition", metavar="NAME")
    add("--account", metavar="NAME")
    add("--nodes", metavar="N", help="a number, or a range such as 2-4")
    add("--memory", metavar="SIZE", help="for each node, such as 64G")
    add(
        "--module",
        "--modules",
        metavar="NAME",
        action="append",
        default=[],
        help="to load; repeat for more",
    )
    add("--launcher", metavar="COMMAND", help="in place of srun, such as 'mpiexec -n {ranks}'")
    add("--requeues", metavar="N", default="20", help="at most this many restarts (default 20)")
    add("--dry-run", action="store_true", help="print the script instead")
    add("-h", "--help", action="store_true", help="print this help")
    return parser
