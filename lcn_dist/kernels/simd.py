"""Vectors of 64 bytes for Numba: 16 lanes of 32 bits, or 8 of 64.

They are LLVM's portable vectors, so one source becomes AVX-512, AVX2, SSE or NEON. Nothing here checks
bounds or wraps negative indices.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

_INDEX = ir.IntType(32)
_FUSED = ("contract",)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 512 // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, first: int = 0) -> Any:
    """Of `array[index]`, which are two arguments in a row."""
    data = context.make_array(signature.args[first])(context, builder, arguments[first]).data
    index = context.cast(builder, arguments[first + 1], signature.args[first + 1], types.intp)
    return builder.gep(data, [index])


def _spread(builder: Any, number: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, lanes), None))


def _vector(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    """A number fills every lane."""
    if given == wanted:
        return value
    return _spread(builder, context.cast(builder, value, given, wanted.dtype), wanted.lanes)


@_intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, index), generate


@_intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = context.cast(builder, arguments[2], value, array.dtype)
        builder.store(element, _address(context, builder, signature, arguments))

    return types.void(array, index, value), generate


@_intrinsic
def two_words_at(_: Any, array: Any, index: Any) -> Any:
    """Two elements of 32 bits as one integer, with the first in its low half."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=4)

    return types.uint64(array, index), generate


@_intrinsic
def put_high_word(_: Any, array: Any, index: Any, words: Any) -> Any:
    """Its bits as they are. Many processors store two integers a cycle, and only one float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = builder.trunc(builder.lshr(arguments[2], ir.IntType(64)(32)), _INDEX)
        builder.store(
            word, builder.bitcast(_address(context, builder, signature, arguments), _INDEX.as_pointer())
        )

    return types.void(array, index, types.uint64), generate


@_intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.uint64(types.uint64), generate


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Only a hint, so the index may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(array, index), generate


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    vector = VectorType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, context.get_value_type(vector).as_pointer()), align=4)

    return vector(array, index), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _vector(context, builder, arguments[2], value, VectorType(array.dtype))
        address = _address(context, builder, signature, arguments)
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)

    return types.void(array, index, value), generate


@_intrinsic
def add_scaled_pair(_: Any, array: Any, index: Any, source: Any, source_index: Any, factor: Any) -> Any:
    """`array[index : index + 2] += factor * source[source_index : source_index + 2]`, in one step."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pair = ir.VectorType(context.get_value_type(array.dtype), 2)
        into, origin = (
            builder.bitcast(_address(context, builder, signature, arguments, first), pair.as_pointer())
            for first in (0, 2)
        )
        product = builder.fmul(builder.load(origin, align=4), _spread(builder, arguments[4], 2), flags=_FUSED)
        builder.store(builder.fadd(builder.load(into, align=4), product, flags=_FUSED), into, align=4)

    return types.void(array, index, source, source_index, array.dtype), generate


@_intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """A vector of the dtype of the array `like`, with `value` in every lane."""
    vector = VectorType(like.dtype)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _vector(context, builder, arguments[1], value, vector)

    return vector(like, value), generate


def _lanewise(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def define(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, VectorType) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return combine(builder, *(_vector(context, builder, *pair, vector) for pair in pairs))

        return vector(left, right), generate

    return _intrinsic(define)


def _across_lanes(instruction: str) -> Callable[..., Any]:
    """Halves are combined in a fixed order, so the result is repeatable."""

    def define(_: Any, vector: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            value, lanes = arguments[0], vector.lanes
            while lanes := lanes // 2:
                masks = (
                    ir.Constant(ir.VectorType(_INDEX, lanes), [*range(i, i + lanes)]) for i in (0, lanes)
                )
                value = getattr(builder, instruction)(
                    *(builder.shuffle_vector(value, value, m) for m in masks)
                )
            return builder.extract_element(value, _INDEX(0))

        return vector.dtype(vector), generate

    return _intrinsic(define)


def _overload_operator(function: Callable[..., Any], instruction: str) -> None:
    flags = _FUSED if instruction.startswith("f") else ()
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=flags))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants it to match the lambda.
        if isinstance(left, VectorType) or isinstance(right, VectorType):
            return lambda left, right: apply(left, right)
        return None

    overload(function, jit_options={"forceinline": True})(choose)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
    (operator.lshift, "shl"),
    (operator.or_, "or_"),
):
    _overload_operator(_function, _instruction)

at_least = _lanewise(lambda builder, a, floor: builder.select(builder.fcmp_ordered("<", a, floor), floor, a))
rounded_product = _lanewise(lambda builder, a, b: builder.fmul(a, b))
"""Unlike `*`, it is never fused with an addition, so processors with and without that step agree."""
lane_sum = _across_lanes("fadd")
lane_product = _across_lanes("fmul")
