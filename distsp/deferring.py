"""Sparing distsp's own processes the loading of modules that they never use."""

import sys
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy copies every name of NumPy, which loads these. That is half the time of its own import.
UNUSED = "f2py", "testing"


def defer_unused_numpy() -> None:
    """They load when first used, so a user's model can still have them."""
    numpy = import_module("numpy")
    for name in UNUSED:
        if f"numpy.{name}" in sys.modules:
            continue
        if (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
