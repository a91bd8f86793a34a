"""From the kernels' Python to LLVM's language, by Numba."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from inspect import unwrap
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding

from distsp import kernels
from distsp.kernels.declare import NUMBA_OPTIONS, OUTLINED, SYMBOLS
from kernel_build.calls import entry_module, signature_of
from kernel_build.lanes import INTRINSICS
from kernel_build.machine_code import objects_of
from kernel_build.runtime import runtime_module

# A division by zero gives an infinity, and Python never calls what Numba itself has made.
COMMON_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def compiled_module(name: str) -> list[bytes]:
    """The object file of one module's kernels, for each variant."""
    import_module(name)
    _hand_parts_to_numba()
    module = runtime_module()
    own = {function: symbol for function, symbol in SYMBOLS.items() if function.__module__ == name}
    for function, symbol in own.items():
        dispatcher, signature = _dispatcher(function), signature_of(function)
        dispatcher.compile(signature)
        result = dispatcher.overloads[signature.args]
        module.link_in(_privately(entry_module(symbol, result), result, symbol))
    results = (it for function in OUTLINED for it in _dispatcher(function).overloads.values())
    outlined = {result.fndesc.mangled_name for result in results}
    for function in module.functions:
        if function.name in outlined:
            function.add_function_attribute("noinline")
    return objects_of(module, exported=own.values())


def _hand_parts_to_numba() -> None:
    """Numba finds a kernel's parts among its module's names, so those are replaced."""
    for name, module in list(sys.modules.items()):
        if name.startswith(kernels.__name__):
            for key, value in list(vars(module).items()):
                if isinstance(value, FunctionType):
                    setattr(module, key, _compiled_form(value))


def _compiled_form(function: FunctionType) -> Any:
    if unwrap(function) in NUMBA_OPTIONS:
        return _dispatcher(unwrap(function))
    return INTRINSICS.get(function, function)


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    return numba.njit(**COMMON_OPTIONS | NUMBA_OPTIONS[function])(function)


def _privately(entry: Any, result: Any, symbol: str) -> Any:
    """An entry point with its own copy of all that it calls, which the optimiser may then fit to
    it alone."""
    entry.link_in(binding.parse_assembly(result.library.get_llvm_str()))
    for item in (*entry.functions, *entry.global_variables):
        if not item.is_declaration and item.name != symbol and not item.name.startswith("llvm."):
            item.linkage = "internal"
    return entry
