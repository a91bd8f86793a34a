"""The entry points, which take a tuple of Python objects, check them, and call a kernel."""

import sys
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none}
POINTER, SIZE, INT = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t
# Python's `Py_buffer`, which is part of its stable ABI, and the places of the fields that are read.
BUFFER = ir.LiteralStructType(
    [POINTER, POINTER, SIZE, SIZE, INT, INT, POINTER, SIZE.as_pointer(), *[POINTER] * 3]
)
DATA, DIMENSIONS, FORMAT, SHAPE = 0, 5, 6, 7
NATIVE_ORDER = "<" if sys.byteorder == "little" else ">"
WRITABLE_IN_C_ORDER = 0x3D  # PyBUF_WRITABLE | PyBUF_FORMAT | PyBUF_C_CONTIGUOUS


def signature_of(function: Callable[..., Any]) -> Any:
    *arguments, result = map(_numba_type, get_type_hints(function, include_extras=True).values())
    return result(*arguments)


def _numba_type(hint: Any) -> Any:
    if hint in SCALARS:
        return SCALARS[hint]
    if get_origin(hint) is Annotated:
        _, element, dimensions = get_args(hint)
        return types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(it) for it in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(it) for it in fields], hint)
    raise TypeError(f"a kernel cannot take {hint}; see distsp.kernels.arrays")


def entry_module(symbol: str, result: Any) -> Any:
    """The entry point of a function that Numba has compiled, given the result of that."""
    context, signature = cpu_target.target_context.subtarget(enable_nrt=False), result.signature
    module = context.create_module(symbol)
    entry = ir.Function(module, ir.FunctionType(POINTER, [POINTER]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    reader = _ArgumentReader(context, builder)
    names = result.fndesc.args
    arguments = reader.items(entry.args[0], signature.args, names, result.fndesc.qualname)
    kernel = context.declare_function(module, result.fndesc)
    status, value = context.call_conv.call_function(
        builder, kernel, signature.return_type, signature.args, arguments
    )
    # With no checks of indices or divisors, all that can go wrong in a kernel is an allocation.
    reader.fail_if(status.is_error, "a kernel could not make an array", "PyExc_MemoryError")
    builder.ret(reader.python.from_native_value(signature.return_type, value, None))
    return binding.parse_assembly(str(module))


class _ArgumentReader:
    """Writes the code that turns Python's objects into Numba's values."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder
        self.python = context.get_python_api(builder)
        self._buffer = builder.alloca(BUFFER)

    def items(self, given: Any, kinds: Any, names: Any, owner: str) -> list[Any]:
        size = self.python.tuple_size(given)
        self.fail_if(self._differs(size, len(kinds)), f"{owner} must have {len(kinds)} items")
        return [
            self._value(self.python.tuple_getitem(given, k), kind, f"{owner}.{name}")
            for k, (kind, name) in enumerate(zip(kinds, names, strict=True))
        ]

    def fail_if(self, condition: Any, message: str, error: str = "PyExc_TypeError") -> None:
        with self._builder.if_then(condition, likely=False):
            # Numba's own name for the class would be the address of Python's pointer to it.
            pointer = self._builder.bitcast(self.python.get_c_object(error), POINTER.as_pointer())
            self.python.err_set_string(self._builder.load(pointer), message)
            self._builder.ret(POINTER(None))

    def _value(self, given: Any, kind: Any, name: str) -> Any:
        if isinstance(kind, types.Array):
            return self._array(given, kind, name)
        if isinstance(kind, types.BaseTuple):
            fields = getattr(kind, "fields", range(len(kind)))
            items = self.items(given, kind, fields, name)
            return self._context.make_tuple(self._builder, kind, items)
        if kind == types.boolean:
            value = self._differs(self.python.object_istrue(given), 0)
        elif kind == types.float64:
            value = self.python.float_as_double(given)
        else:
            value = self.python.long_as_longlong(given)
        self.fail_if(self.python.c_api_error(), f"{name} must be one {kind}")
        return value

    def _array(self, given: Any, kind: Any, name: str) -> Any:
        """The caller's tuple keeps the array alive, so its buffer is given back at once."""
        builder, dtype = self._builder, as_dtype(kind.dtype)
        message = f"{name} must be a writable {kind.ndim}-D array of {dtype}, in C's order"
        flags = INT(WRITABLE_IN_C_ORDER)
        failure = self._call("PyObject_GetBuffer", INT, given, self._buffer, flags)
        self.fail_if(self._differs(failure, 0), message)
        text = self._field(FORMAT)  # which starts with the order of bytes for an array from a file
        has_order = builder.not_(self._differs(builder.load(text), ord(NATIVE_ORDER)))
        code = builder.load(builder.gep(text, [builder.zext(has_order, SIZE)]))
        is_other = cgutils.true_bit
        for same in (it for it in np.typecodes["All"] if np.dtype(it) == dtype):
            is_other = builder.and_(is_other, self._differs(code, ord(same)))
        is_other = builder.or_(is_other, self._differs(self._field(DIMENSIONS), kind.ndim))
        with builder.if_then(is_other, likely=False):
            self._call("PyBuffer_Release", ir.VoidType(), self._buffer)
        self.fail_if(is_other, message)
        lengths = self._field(SHAPE)
        shape = [builder.load(builder.gep(lengths, [SIZE(axis)])) for axis in range(kind.ndim)]
        strides = [SIZE(dtype.itemsize)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = self._context.make_array(kind)(self._context, builder)
        data = builder.bitcast(self._field(DATA), array.data.type)
        populate_array(array, data, shape, strides, dtype.itemsize, meminfo=None)
        self._call("PyBuffer_Release", ir.VoidType(), self._buffer)
        return array._getvalue()

    def _field(self, place: int) -> Any:
        return self._builder.load(cgutils.gep_inbounds(self._builder, self._buffer, 0, place))

    def _differs(self, value: Any, number: int) -> Any:
        return self._builder.icmp_signed("!=", value, value.type(number))

    def _call(self, name: str, returns: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self._builder.module, kind, name)
        return self._builder.call(function, arguments)
