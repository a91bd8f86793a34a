"""The little of Numba's runtime that the kernels need: making, reshaping and freeing arrays.

Numba keeps an array's count of references in a header, beside the address of its data.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from distsp.kernels.library import DIGEST_SYMBOL

POINTER, SIZE, INT, VOID = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t, ir.VoidType()
COUNT, DATA = 0, 3  # words of the header
ALIGNMENT = 64  # bytes, of the header and so of the data after it


def runtime_module() -> Any:
    module = cpu_target.target_context.create_module("runtime")
    _define_allocation(module)
    _define_freeing(module)
    _define_reshaping(module)
    return binding.parse_assembly(str(module))


def digest_module(digest: int) -> Any:
    """The number by which the loader tells a stale library."""
    module = cpu_target.target_context.create_module("digest")
    variable = ir.GlobalVariable(module, INT, DIGEST_SYMBOL)
    variable.initializer, variable.global_constant = INT(digest), True
    return binding.parse_assembly(str(module))


def _define_allocation(module: Any) -> None:
    kind = ir.FunctionType(POINTER, [SIZE, INT])
    function = ir.Function(module, kind, "NRT_MemInfo_alloc_aligned")
    builder = ir.IRBuilder(function.append_basic_block())
    malloc = ir.Function(module, ir.FunctionType(POINTER, [SIZE]), "malloc")
    header = builder.call(malloc, [builder.add(function.args[0], SIZE(2 * ALIGNMENT))])
    with builder.if_then(cgutils.is_not_null(builder, header)):
        words = builder.bitcast(header, SIZE.as_pointer())
        beyond = builder.add(builder.ptrtoint(header, SIZE), SIZE(2 * ALIGNMENT - 1))
        builder.store(SIZE(1), builder.gep(words, [SIZE(COUNT)]))
        builder.store(builder.and_(beyond, SIZE(-ALIGNMENT)), builder.gep(words, [SIZE(DATA)]))
    builder.ret(header)


def _define_freeing(module: Any) -> None:
    kind = ir.FunctionType(VOID, [POINTER])
    function = ir.Function(module, kind, "NRT_MemInfo_call_dtor")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.call(ir.Function(module, kind, "free"), function.args)
    builder.ret_void()


def _define_reshaping(module: Any) -> None:
    """The strides for a new shape. Numba reshapes only what is contiguous, so this never fails."""
    lengths = SIZE.as_pointer()
    kind = ir.FunctionType(INT, [SIZE, lengths, lengths, SIZE, lengths, lengths, SIZE, INT])
    function = ir.Function(module, kind, "numba_attempt_nocopy_reshape")
    builder = ir.IRBuilder(function.append_basic_block())
    dimensions, shape, strides, item_size = function.args[3:7]
    stride = cgutils.alloca_once_value(builder, item_size)
    with cgutils.for_range(builder, dimensions) as loop:
        axis = builder.sub(builder.sub(dimensions, SIZE(1)), loop.index)
        builder.store(inner := builder.load(stride), builder.gep(strides, [axis]))
        builder.store(builder.mul(inner, builder.load(builder.gep(shape, [axis]))), stride)
    builder.ret(INT(1))
