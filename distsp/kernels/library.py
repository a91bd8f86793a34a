"""Loading the compiled library, in the variant that suits this processor."""

import ctypes
import platform
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from distsp.errors import InputError

FOLDER = Path(__file__).parent
DIGEST_SYMBOL = "distsp_source_digest"
REMEDY = "run `make` in a clone of distsp, or install it again with pip"


class Variant(NamedTuple):
    """The same kernels, compiled for one set of vector instructions."""

    name: str
    features: tuple[str, ...] = ()  # that the processor must have, as NumPy names them
    llvm_processor: str = "generic"
    llvm_features: str = ""

    @property
    def path(self) -> Path:
        return FOLDER / f"compiled.{platform.machine()}.{self.name}.so"


def variants() -> list[Variant]:
    """All that are built for this architecture, the quickest first."""
    if platform.machine() != "x86_64":
        return [Variant("baseline")]
    # Tuned for processors that have AVX2, without the further instructions that NumPy cannot tell.
    unknown = "-bmi,-bmi2,-f16c,-lzcnt,-movbe"
    avx2 = Variant("avx2", ("AVX2", "FMA3", "X86_V3"), "x86-64-v3", unknown)
    return [avx2, Variant("baseline", llvm_processor="x86-64")]


def own_variant() -> Variant:
    from numpy._core._multiarray_umath import __cpu_features__ as has  # type: ignore[import-not-found]

    # A name that this NumPy lacks is that of a group, which later ones let a user turn off.
    return next(it for it in variants() if all(has.get(feature, True) for feature in it.features))


def source_digest() -> int:
    """A number that changes with any file that the library is built from."""
    paths = *sorted(FOLDER.rglob("[_a-z]*.py")), FOLDER.parent / "tolerances.py"
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def opened(variant: Variant) -> ctypes.PyDLL:
    """A variant's library. Its calls keep the interpreter's lock, since they read Python's
    objects."""
    path = variant.path
    try:
        library = ctypes.PyDLL(str(path))
    except OSError as error:
        raise InputError(f"cannot load distsp's compiled kernels: {error}; {REMEDY}") from None
    if ctypes.c_uint32.in_dll(library, DIGEST_SYMBOL).value != source_digest():
        raise InputError(f"{path} was built from other sources than those beside it; {REMEDY}")
    return library


@cache
def load() -> ctypes.PyDLL:
    return opened(own_variant())


@cache
def entry_point(symbol: str) -> Callable[[tuple[Any, ...]], Any]:
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)((symbol, load()))
