"""Input past a limit of size or nesting is refused, by a process that has little memory."""

import bz2
import gzip
import resource

import h5py
import pytest

import distsp
from distsp.cli.main import main
from tests.support import newsvendor
from tests.support.running import distsp as command

MEBIBYTE = (b"*" + b" " * 1022 + b"\n") * 2**10


def with_little_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)


@pytest.mark.parametrize(
    ("role", "compress", "ranks"),
    [
        (0, gzip.compress, 1),
        pytest.param(0, bz2.compress, 1, marks=pytest.mark.long),
        pytest.param(2, gzip.compress, 2, marks=pytest.mark.slow),
    ],
)
def test_a_file_that_unpacks_to_gigabytes(role, compress, ranks, tmp_path):
    files = newsvendor.write(tmp_path)
    files[role].write_bytes(compress(MEBIBYTE) * 4096)
    done = command(*files, ranks=ranks, preexec_fn=with_little_memory)
    assert done.returncode == 2 and f"{files[role].name} unpacks to more than" in done.stderr


@pytest.mark.parametrize("depth", [101, 5000])
@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("problem = ", "", ["deep.toml"]),
        ('{"a": "]]", "b": ', "}", ["deep.sof.json"]),
        ("", "", ["evaluate", "example:farmer", "--decision", "deep.json"]),
    ],
)
def test_a_deeply_nested_file(depth, start, end, words, in_scratch, capsys):
    (in_scratch / words[-1]).write_text(start + "[" * depth + "]" * depth + end)
    assert main(words) == 2
    assert "nested more than 100 deep" in capsys.readouterr().err


def with_a_vast_array(path, mode):
    with h5py.File(path, mode) as file:
        file.create_dataset("vast", (2**20, 2**12), float, compression="gzip")


def test_a_run_file_that_unpacks_to_gigabytes(in_scratch):
    distsp.solve("example:farmer", output="run.h5")
    with_a_vast_array("run.h5", "a")
    with pytest.raises(distsp.InputError, match="unpacks to more than 1,073,741,824 bytes"):
        distsp.report("run.h5")


@pytest.mark.slow
def test_a_network_that_unpacks_to_gigabytes(in_scratch):
    with_a_vast_array("grid.nc", "w")
    with pytest.raises(distsp.InputError, match="unpacks to more than 1,073,741,824 bytes"):
        distsp.solve("grid.nc")
