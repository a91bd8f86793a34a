"""The one step of an installation that pyproject.toml cannot state: building the kernels."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    def run(self) -> None:
        """The package that is found first is the one that gets the library."""
        path = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(Path.cwd())])
        subprocess.run(
            [sys.executable, "-B", "-m", "kernel_build"],
            cwd="." if self.inplace else self.build_lib,
            env=os.environ | {"PYTHONPATH": path},
            check=True,
        )

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


# A folder that outlasts a build would hand the next one modules that have since been deleted.
with TemporaryDirectory() as scratch:
    setup(
        # With no sources, this only marks the wheel: for this platform, and Python from 3.11.
        ext_modules=[Extension("distsp.kernels.compiled", [], py_limited_api=True)],
        cmdclass={"build_ext": BuildKernels},
        options={"build": {"build_base": scratch}, "bdist_wheel": {"py_limited_api": "cp311"}},
    )
