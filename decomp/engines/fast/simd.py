"""Eight float32 lanes as one numba value.

numba vectorises long loops well, but the search works on windows of exactly eight numbers, where its
loop set-up costs more than the arithmetic. These intrinsics emit LLVM vector types, which LLVM maps to
whatever the CPU has (one AVX register, or two of SSE or NEON). Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any  # a value that exists only in compiled code

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_FLAGS = ("contract",)
_intrinsic: Any = intrinsic  # callers leave out the first argument, which numba's own types do not know
_Generator = tuple[Any, Callable[..., Any]]

# log(1 + x) / x on [0, 1], highest power first (Abramowitz and Stegun 4.1.43): good to 1e-5.
_LOG_SERIES = (0.03215845, -0.13606275, 0.28947478, -0.49190896, 0.99949556)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x8")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _define_arithmetic(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Callable[..., Any]:
        return lambda a, b: _lanes if a == b == _lanes else None

    @lower_builtin(operation, _Lanes, _Lanes)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=_FLAGS)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(cgutils.gep(builder, data, args[1]), _FLOATS.as_pointer())


def _choose(builder: Any, order: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(order, a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the lanes in pairs, until one value is left."""
    for step in (4, 2, 1):
        value = combine(value, _shuffle(builder, value, [k ^ step for k in range(LANES)]))
    return builder.extract_element(value, _INT(0))


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(_INTS, order))


def _all(vector: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(vector, [value] * LANES)


@_intrinsic
def load(typing: Any, array: Any, start: Any) -> _Generator:
    """``array[start : start + 8]`` of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _lanes(array, types.intp), generate


@_intrinsic
def gather(typing: Any, array: Any, start: Any, step: Any) -> _Generator:
    """``array[start : start + 8 * step : step]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, place = context.make_array(signature.args[0])(context, builder, args[0]).data, args[1]
        lanes = ir.Constant(_FLOATS, ir.Undefined)
        for lane in range(LANES):
            lanes = builder.insert_element(lanes, builder.load(builder.gep(data, [place])), _INT(lane))
            place = builder.add(place, args[2])
        return lanes

    return _lanes(array, types.intp, types.intp), generate


@_intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> _Generator:
    """``array[start : start + 8] = value``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), generate


@_intrinsic
def splat(typing: Any, value: Any) -> _Generator:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), args[0], _INT(0))
        return _shuffle(builder, first, [0] * LANES)

    return _lanes(types.float32), generate


@_intrinsic
def last(typing: Any, value: Any) -> _Generator:
    """The last lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(args[0], _INT(LANES - 1))

    return types.float32(_lanes), generate


@_intrinsic
def first(typing: Any, value: Any) -> _Generator:
    """The first lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(args[0], _INT(0))

    return types.float32(_lanes), generate


@_intrinsic
def with_last(typing: Any, lanes: Any, value: Any) -> _Generator:
    """The lanes, with the last one replaced."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(args[0], args[1], _INT(LANES - 1))

    return _lanes(_lanes, types.float32), generate


@_intrinsic
def advance(typing: Any, a: Any, b: Any) -> _Generator:
    """All lanes of ``a`` but the first, and then the first of ``b``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(*args, ir.Constant(_INTS, list(range(1, LANES + 1))))

    return _lanes(_lanes, _lanes), generate


@_intrinsic
def total(typing: Any, value: Any) -> _Generator:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return types.float32(_lanes), generate


@_intrinsic
def lesser(typing: Any, a: Any, b: Any) -> _Generator:
    """The smaller value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _choose(builder, "<", *args)

    return _lanes(_lanes, _lanes), generate


@_intrinsic
def greater(typing: Any, a: Any, b: Any) -> _Generator:
    """The larger value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _choose(builder, ">", *args)

    return _lanes(_lanes, _lanes), generate


@_intrinsic
def highest(typing: Any, value: Any) -> _Generator:
    """The largest of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _choose(builder, ">", a, b))

    return types.float32(_lanes), generate


@_intrinsic
def above(typing: Any, a: Any, b: Any) -> _Generator:
    """An integer whose bit k tells whether ``a > b`` in lane k."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, _lanes), generate


@_intrinsic
def lowest_bit(typing: Any, bits: Any) -> _Generator:
    """The position of the lowest set bit of a non-zero integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@_intrinsic
def log(typing: Any, value: Any) -> _Generator:
    """The natural logarithm of positive lanes, from their exponent and a polynomial in their mantissa."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTS)
        exponent = builder.sub(builder.ashr(bits, _all(_INTS, 23)), _all(_INTS, 127))
        mantissa = builder.or_(builder.and_(bits, _all(_INTS, 0x007FFFFF)), _all(_INTS, 0x3F800000))
        x = builder.fsub(builder.bitcast(mantissa, _FLOATS), _all(_FLOATS, 1.0))
        series = _all(_FLOATS, 0.0)
        for coefficient in _LOG_SERIES:
            series = builder.fmul(
                builder.fadd(series, _all(_FLOATS, coefficient), flags=_FLAGS), x, flags=_FLAGS
            )
        octaves = builder.fmul(builder.sitofp(exponent, _FLOATS), _all(_FLOATS, 0.69314718), flags=_FLAGS)
        return builder.fadd(series, octaves, flags=_FLAGS)

    return _lanes(_lanes), generate
