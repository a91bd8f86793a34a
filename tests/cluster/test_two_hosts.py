"""One run across two network namespaces of this machine, joined by a virtual cable."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata

import pytest

from tests.support.references import AIRCOND
from tests.support.running import MPIEXEC, assert_brackets
from tests.support.slurm import wait_for

pytestmark = pytest.mark.slow

ADDRESSES = "10.77.0.1", "10.77.0.2"
# What mpiexec calls in place of ssh.
LAUNCHER = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1
shift
exec ip netns exec "{prefix}${{host##*.}}" sh -c "$*"
"""


def ip(command):
    return subprocess.run(
        ["ip", *command.split()], capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture
def prefix():
    prefix = f"distsp{os.getpid()}-"
    with ExitStack() as stack:
        try:
            for end in (1, 2):
                ip(f"netns add {prefix}{end}")
                stack.callback(ip, f"netns delete {prefix}{end}")
            ip(f"link add cable netns {prefix}1 type veth peer name cable netns {prefix}2")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"needs iproute2 and the right to make namespaces: {error}")
        for end, address in enumerate(ADDRESSES, 1):
            for command in (
                f"addr add {address}/24 dev cable",
                "link set cable up",
                "link set lo up",
            ):
                ip(f"-n {prefix}{end} {command}")
        wait_for(
            lambda: all("state UP" in ip(f"-n {prefix}{n} link show cable") for n in "12"),
            "the link",
        )
        yield prefix


@pytest.mark.skipif(not any(metadata.distributions(name="mpich")), reason="needs the mpich wheel")
def test_a_run_spans_two_hosts_over_tcp(prefix, tmp_path):
    launcher = tmp_path / "launcher"
    launcher.write_text(LAUNCHER.format(prefix=prefix))
    launcher.chmod(0o700)
    hosts = "-launcher", "ssh", "-launcher-exec", launcher, "-hosts", ",".join(ADDRESSES)
    job = [
        "example:aircond",
        "-p",
        "branching=10,5,5,4",
        "--method",
        "aph",
        "--bundle-size",
        "4",
        "--json",
    ]
    command = [MPIEXEC, *hosts, "-iface", "cable", "-n", "2", sys.executable, "-m", "distsp", *job]
    done = subprocess.run(
        [
            shutil.which("ip"),
            "netns",
            "exec",
            f"{prefix}1",
            *command,
            "--output",
            tmp_path / "run.h5",
        ],
        env={**os.environ, "UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "cable"},
        capture_output=True,
        text=True,
        timeout=30,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["ranks"]) == ("optimal", 2)
    assert_brackets(summary, AIRCOND["10,5,5,4"])
    sent = json.loads(ip(f"-json -s -n {prefix}2 link show cable"))[0]["stats64"]["tx"]["bytes"]
    assert sent > 500 * 4 * 8  # the second rank's share of the last stage's solution
