"""Each rank writes and reads its own rows of a run file, or else the first does it for them."""

import json

import h5py
import numpy as np
import pytest

from tests.support.running import python

# The last rank stands for a host that does not share the folder.
RUN = """
import json, sys
from mpi4py import MPI
from distsp.cli.main import main
from distsp.formats import raw_arrays

rank, size, read = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, []
if sys.argv[1] == "unshared" and rank == size - 1:
    raw_arrays.stamp_of = lambda status: None
plain = raw_arrays.RawArray._read
raw_arrays.RawArray._read = lambda *given: read.append((it := plain(*given)).nbytes) or it
code = main(sys.argv[2:])
if (every := MPI.COMM_WORLD.gather(sum(read))) is not None:
    print(json.dumps(every))
sys.exit(code)
"""
JOB = "example:aircond", "-pbranching=12,10,10", "--gap=0", "--resume", "--json"


def run(how, path, method, steps):
    flags = f"--method={method}", f"--max-iterations={steps}", f"--output={path}"
    done = python("-c", RUN, how, *JOB, *flags, ranks=3)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def arrays(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, it: found.update({name: it[()]} if hasattr(it, "dtype") else {})
        )
    kept = "stages", "state", "multipliers", "scenario"
    return {name: it for name, it in found.items() if name.startswith(kept)}


@pytest.mark.parametrize("method", ["ph", pytest.param("dr", marks=pytest.mark.long)])
def test_the_file_is_the_same_however_it_is_written_and_read(tmp_path, method):
    shared, unshared = tmp_path / "shared.h5", tmp_path / "unshared.h5"
    for path in (shared, unshared):
        run(path.stem, path, method, 3)
    saved = arrays(shared)
    read = {path.stem: run(path.stem, path, method, 5) for path in (shared, unshared)}
    np.testing.assert_equal(arrays(shared), arrays(unshared))
    by_rank = (it for name, it in saved.items() if "by_" in name or name.endswith("solution"))
    size = sum(it.nbytes for it in by_rank)
    assert size <= sum(read["shared"]) <= 1.1 * size and min(read["shared"]) > size / 4
    assert read["unshared"][-1] == 0
    with h5py.File(shared) as file:
        assert (file["seconds/save"][:] > 0).all()


@pytest.mark.long
def test_a_file_that_was_compressed_since_still_resumes(tmp_path):
    plain, packed = tmp_path / "plain.h5", tmp_path / "packed.h5"
    run("shared", plain, "dr", 3)
    packed.write_bytes(plain.read_bytes())
    with h5py.File(packed, "r+") as file:
        rows = file.pop("state/by_node/point_4")[:]
        file.create_dataset("state/by_node/point_4", data=rows, compression="gzip")
    for path in (plain, packed):
        run("shared", path, "dr", 5)
    np.testing.assert_equal(arrays(packed), arrays(plain))
