"""Short vectors of doubles for numba, lowered to LLVM's portable vector instructions.

numba vectorises neither straight-line code nor loops with indirect indices, and the sparse kernels
consist of both. Offsets count doubles from the start of a contiguous array of any shape.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"pp_facts_vector{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.width))


def _as_vector(context: Any, builder: Any, value: Any, source: Any, vector: _Vector) -> Any:
    if isinstance(source, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, types.float64), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, vector.width), None))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(vector).as_pointer())


def _loader(width: int) -> Any:
    vector = _Vector(width)

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, vector), align=8)

        return vector(array, offset), emit

    return load


def _filler(width: int) -> Any:
    vector = _Vector(width)

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _as_vector(context, builder, args[0], signature.args[0], vector)

        return vector(value), emit

    return fill


load4 = _loader(4)
fill4 = _filler(4)
load = _loader(LANES)
fill = _filler(LANES)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=8)
        return context.get_dummy_value()

    return types.none(array, offset, vector), emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            parts = [builder.extract_element(args[0], _INDEX(i)) for i in range(vector.width)]
            while len(parts) > 1:
                half = len(parts) // 2
                parts = [combine(builder, a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
            return parts[0]

        return types.float64(vector), emit

    return reduce


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _larger(builder, *args)

    return a(a, b), emit


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        name = f"llvm.fabs.v{vector.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return vector(vector), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    def result_type(_: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            return next((side for side in (a, b) if isinstance(side, _Vector)), None)

        return typer

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (
            _as_vector(context, builder, value, source, signature.return_type)
            for value, source in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for function in operators:
        type_callable(function)(result_type)
        for sides in ((_Vector, _Vector), (_Vector, types.Float), (types.Float, _Vector)):
            lower_builtin(function, *sides)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
