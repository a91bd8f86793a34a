"""The vector instructions behind `small_qps.lanes`, as a type of Numba's."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from distsp.kernels.small_qps import lanes
from distsp.kernels.small_qps.lanes import WIDTH

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
ZERO = VECTOR(None)
Emit = Callable[[Any, Any, Any], Any]


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = LanesType()
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A plain number stands for itself in every lane."""
    if kind == LANES:
        return value
    vector, number = VECTOR(None), context.cast(builder, value, kind, types.float64)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(data, [builder.mul(row, row.type(WIDTH))]), VECTOR.as_pointer()
    )


def _get(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=VECTOR)

    return LANES(array, row), emit


def _put(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _spread(context, builder, arguments[2], signature.args[2])
        builder.store(row, _address(context, builder, signature, arguments), align=8)

    return types.void(array, row, value), emit


def _on_both(combine: Emit) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return combine(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return emit


def _absolute(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value, negated = arguments[0], builder.fneg(arguments[0])
    return builder.select(builder.fcmp_ordered(">", value, negated), value, negated)


def _of_two(combine: Emit) -> Any:
    return intrinsic(lambda _, one, other: (LANES(one, other), _on_both(combine)))


def _overload(instruction: str, *operations: Any) -> None:
    emit = _on_both(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
        for kinds in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
            lower_builtin(operation, *kinds)(emit)


_overload("fadd", operator.add, operator.iadd)
_overload("fsub", operator.sub, operator.isub)
_overload("fmul", operator.mul, operator.imul)
_overload("fdiv", operator.truediv)

INTRINSICS: dict[Callable[..., Any], Any] = {
    lanes.get: intrinsic(_get),
    lanes.put: intrinsic(_put),
    lanes.larger: _of_two(lambda at, a, b: at.select(at.fcmp_ordered(">", a, b), a, b)),
    lanes.smaller: _of_two(lambda at, a, b: at.select(at.fcmp_ordered("<", a, b), a, b)),
    lanes.if_positive: _of_two(lambda at, a, b: at.select(at.fcmp_ordered(">", a, ZERO), b, ZERO)),
    lanes.size: intrinsic(lambda _, value: (LANES(value), _absolute)),
}
