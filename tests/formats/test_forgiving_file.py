import errno
import resource

from distsp.formats.forgiving_file import ForgivingFile


def test_reads_give_what_was_written_though_the_disk_is_full(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with ForgivingFile(tmp_path / "draft") as file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (4, limits[1]))
        try:
            for at, data in (0, b"abcdef"), (8, b"gh"), (3, b"XY"):
                file.seek(at)
                assert file.write(data) == len(data)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        file.seek(1)
        file.readinto(found := bytearray(b"?" * 11))
    assert found == b"bcXYf\0\0gh\0\0"
    assert file.error.errno == errno.EFBIG
