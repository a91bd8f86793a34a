"""Telling the two formats apart, and finding the other half of a pair."""

import re
from collections.abc import Sequence
from pathlib import Path

from distsp.errors import InputError
from distsp.formats.graphs.documents import read_document, read_members
from distsp.formats.graphs.drafts import Parts
from distsp.formats.graphs.msp_format import read_msp
from distsp.formats.graphs.stoch_opt_format import read_sof
from distsp.formats.models.user_code import blaming
from distsp.formats.smps.locate import COMPRESSED
from distsp.formats.source import Kept, Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.transforms.sampling import Draw, sampled

HALVES = ".problem.json", ".lattice.json"
ENDING = re.compile(r"(\.(problem|lattice|sof))?\.(json(\.(gz|bz2|xz))?|zip)$", re.IGNORECASE)


class GraphFiles(Problem):
    """The first rank reads the files, since parsed JSON takes far more memory than its arrays."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths, self._kept = paths, Kept[CompiledProblem]()

    def compile(self, comm: Communicator, draw: Draw) -> CompiledProblem:
        def read() -> CompiledProblem:
            with comm.within_time(reads_files=True):
                parts = _read(self._paths) if comm.is_first else None
            parts = comm.broadcast(parts)
            assert parts
            return parts.problem()

        return sampled(self._kept.get(comm, read), draw)


def _read(paths: Sequence[Path]) -> Parts:
    if len(paths) > 2:
        raise InputError(
            f"give one file, or MSPFormat's problem and lattice; got {len(paths)} names"
        )
    path, name = paths[0], ENDING.sub("", paths[0].name)
    if path.suffix.lower() == ".zip" and len(paths) == 1:
        documents = read_members(path, HALVES)
    else:
        documents = list(map(read_document, paths))
    if not all(isinstance(document, dict) for document in documents):
        raise InputError(f"{path} must hold a JSON object")
    if len(documents) == 1 and {"root", "nodes"} & documents[0].keys():
        with blaming(str(path)):
            return read_sof(name, documents[0])
    if len(documents) == 1:
        documents.append(read_document(_other_half(path, name, "variables" in documents[0])))
    with blaming(f"{path} or its other half" if path.suffix.lower() != ".zip" else str(path)):
        return read_msp(name, *sorted(documents, key=lambda it: "variables" not in it))


def _other_half(path: Path, name: str, is_problem: bool) -> Path:
    if not any(half in path.name.lower() for half in HALVES):
        raise InputError(
            f"cannot tell what {path} is: StochOptFormat has 'root' and 'nodes', and MSPFormat is "
            "NAME.problem.json beside NAME.lattice.json"
        )
    wanted = name + HALVES[is_problem]
    spellings = {(wanted + ending).lower() for ending in ("", *COMPRESSED)}
    for other in sorted(path.parent.iterdir()):
        if other.name.lower() in spellings:
            return other
    raise InputError(f"there is no {wanted} beside {path}; name both the problem and its lattice")
