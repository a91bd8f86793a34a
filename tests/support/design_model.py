"""The problems of `designs` as a model file, for runs on real ranks."""

from distsp.formats.source import Precompiled
from tests.support.designs import expansion, network


def problem(kind="network", seed=0, sizes=(7, 20, 3)):
    return Precompiled({"network": network, "expansion": expansion}[kind](seed, *sizes))
