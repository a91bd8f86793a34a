"""`python -m kernel_build` writes each variant of the library, unless it is up to date."""

import ctypes
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from distsp import kernels
from distsp.errors import InputError
from distsp.kernels.declare import SYMBOLS
from distsp.kernels.library import Variant, opened, source_digest, variants

MOST_PROCESSES = 4  # of half a gigabyte each, since a login node limits what one user takes


def build() -> None:
    # Numba reads these as it loads. Optimising is left for later, when the variant is known.
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_OPT="0", NUMBA_CPU_NAME="generic")
    from kernel_build.machine_code import objects_of
    from kernel_build.runtime import digest_module
    from kernel_build.translation import compiled_module

    digest = source_digest()
    with ProcessPoolExecutor(min(os.cpu_count() or 1, MOST_PROCESSES)) as pool:
        modules = [*pool.map(compiled_module, _modules_with_kernels())]
    modules.append(objects_of(digest_module(digest)))
    for variant, objects in zip(variants(), zip(*modules, strict=True), strict=True):
        _link(objects, variant.path)


def _is_current(variant: Variant) -> bool:
    changed = max(path.stat().st_mtime for path in Path(__file__).parent.glob("*.py"))
    try:
        return bool(opened(variant)) and variant.path.stat().st_mtime >= changed
    except InputError:
        return False


def _modules_with_kernels() -> list[str]:
    for module in walk_packages(kernels.__path__, f"{kernels.__name__}."):
        import_module(module.name)
    return list(dict.fromkeys(function.__module__ for function in SYMBOLS))


def _link(objects: tuple[bytes, ...], target: Path) -> None:
    """The library names no other, and finds Python's and C's functions in the running process.
    It replaces the old one at a stroke, since a run may have that open."""
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        names = [f"{number}.o" for number in range(len(objects))]
        for name, code in zip(names, objects, strict=True):
            Path(scratch, name).write_bytes(code)
        options = "-dynamic", "-fallow-shlib-undefined", "-fno-compiler-rt", "-fstrip"
        caches = dict.fromkeys(("ZIG_LOCAL_CACHE_DIR", "ZIG_GLOBAL_CACHE_DIR"), scratch)
        command = sys.executable, "-m", "ziglang", "build-lib", "-femit-bin=library", *options
        subprocess.run([*command, *names], cwd=scratch, env=os.environ | caches, check=True)
        ctypes.CDLL(str(Path(scratch, "library")))  # which fails if a function is nowhere defined
        Path(scratch, "library").replace(target)


if __name__ == "__main__":
    if not all(map(_is_current, variants())):
        print("building distsp's kernels, which takes a minute or two", flush=True)
        build()
