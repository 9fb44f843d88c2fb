"""Eight float32 lanes as one numba value.

numba vectorises long loops well, but the search works on windows of exactly eight numbers, where its
loop set-up costs more than the arithmetic. These functions emit LLVM vector types, which LLVM maps to
whatever the CPU has (one AVX register, or two of SSE or NEON). Loads and stores check no bounds.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 8
Lanes = Any  # a value that exists only in compiled code

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_FLAGS = ("contract",)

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


class Site(NamedTuple):
    """Where an instruction is being emitted."""

    context: Any
    builder: Any
    signature: Any


def instruction(result: Any, *parameters: Any, name: Any = None) -> Callable[[Any], Any]:
    """Make a function that emits LLVM code callable from compiled code, which leaves out the `Site`.

    Numbers are converted to the type of their parameter. An operator may be given as its `name`.
    """

    def typed(typing: Any, arguments: tuple[Any, ...], keywords: Any) -> Any:
        kinds = [own if kind is types.Any else kind for own, kind in zip(arguments, parameters, strict=False)]
        fits = len(arguments) == len(parameters) and all(map(typing.context.can_convert, arguments, kinds))
        return result(*kinds) if fits else None

    def define(emit: Any) -> Any:
        key, emit.py_func = name or emit, emit
        infer_global(key, types.Function(type("Typing", (AbstractTemplate,), {"key": key, "generic": typed})))
        lower_builtin(key, *parameters)(lambda *site: emit(Site(*site[:3]), *site[3]))
        return emit

    return define


def _arithmetic(opcode: str, site: Site, a: Any, b: Any) -> Any:
    return getattr(site.builder, opcode)(a, b, flags=_FLAGS)


for _name, _opcode in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operator in (getattr(operator, _name), getattr(operator, "i" + _name)):
        instruction(_lanes, _lanes, _lanes, name=_operator)(functools.partial(_arithmetic, _opcode))


def _address(site: Site, array: Any, start: Any, item: Any = _FLOATS) -> Any:
    """Of an index into an array, or into a record's field."""
    if isinstance(kind := site.signature.args[0], types.Array):
        array = site.context.make_array(kind)(site.context, site.builder, array).data
    return site.builder.bitcast(cgutils.gep(site.builder, array, start), item.as_pointer())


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


@instruction(_lanes, types.Any, types.intp)
def load(site: Site, array: Any, start: Any) -> Any:
    """``array[start : start + 8]`` of a contiguous float32 array."""
    return site.builder.load(_address(site, array, start), align=4)


@instruction(_lanes, types.Any, types.intp, types.intp)
def gather(site: Site, array: Any, start: Any, step: Any) -> Any:
    """``array[start : start + 8 * step : step]``."""
    place, lanes = _address(site, array, start, _FLOAT), ir.Constant(_FLOATS, ir.Undefined)
    for lane in range(LANES):
        lanes = site.builder.insert_element(lanes, site.builder.load(place), _INT(lane))
        place = site.builder.gep(place, [step])
    return lanes


@instruction(types.void, types.Any, types.intp, _lanes)
def store(site: Site, array: Any, start: Any, value: Any) -> None:
    """``array[start : start + 8] = value``."""
    site.builder.store(value, _address(site, array, start), align=4)


@instruction(_lanes, types.float32)
def splat(site: Site, value: Any) -> Any:
    """One number in every lane."""
    lanes = site.builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), value, _INT(0))
    return _shuffle(site.builder, lanes, [0] * LANES)


@instruction(types.float32, _lanes)
def last(site: Site, lanes: Any) -> Any:
    return site.builder.extract_element(lanes, _INT(LANES - 1))


@instruction(types.float32, _lanes)
def first(site: Site, lanes: Any) -> Any:
    return site.builder.extract_element(lanes, _INT(0))


@instruction(_lanes, _lanes, types.float32)
def with_last(site: Site, lanes: Any, value: Any) -> Any:
    """The lanes, with the last one replaced."""
    return site.builder.insert_element(lanes, value, _INT(LANES - 1))


@instruction(_lanes, _lanes, _lanes)
def advance(site: Site, a: Any, b: Any) -> Any:
    """All lanes of ``a`` but the first, and then the first of ``b``."""
    return site.builder.shuffle_vector(a, b, ir.Constant(_INTS, list(range(1, LANES + 1))))


@instruction(types.float32, _lanes)
def total(site: Site, lanes: Any) -> Any:
    """The sum of the lanes."""
    return _fold(site.builder, lanes, site.builder.fadd)


@instruction(_lanes, _lanes, _lanes)
def lesser(site: Site, a: Any, b: Any) -> Any:
    """The smaller value in each lane."""
    return _choose(site.builder, "<", a, b)


@instruction(_lanes, _lanes, _lanes)
def greater(site: Site, a: Any, b: Any) -> Any:
    """The larger value in each lane."""
    return _choose(site.builder, ">", a, b)


@instruction(types.float32, _lanes)
def highest(site: Site, lanes: Any) -> Any:
    """The largest of the lanes."""
    return _fold(site.builder, lanes, lambda a, b: _choose(site.builder, ">", a, b))


@instruction(types.int64, _lanes, _lanes)
def above(site: Site, a: Any, b: Any) -> Any:
    """An integer whose bit k tells whether ``a > b`` in lane k."""
    bits = site.builder.bitcast(site.builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return site.builder.zext(bits, ir.IntType(64))


@instruction(types.int64, types.int64)
def lowest_bit(site: Site, bits: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""
    return site.builder.cttz(bits, ir.IntType(1)(1))


@instruction(_lanes, _lanes)
def log(site: Site, lanes: Any) -> Any:
    """The natural logarithm of positive lanes, from their exponent and a polynomial in their mantissa."""
    builder, bits = site.builder, site.builder.bitcast(lanes, _INTS)
    exponent = builder.sub(builder.ashr(bits, _all(_INTS, 23)), _all(_INTS, 127))
    mantissa = builder.or_(builder.and_(bits, _all(_INTS, 0x007FFFFF)), _all(_INTS, 0x3F800000))
    x, series = builder.fsub(builder.bitcast(mantissa, _FLOATS), _all(_FLOATS, 1.0)), _all(_FLOATS, 0.0)
    for coefficient in _LOG_SERIES:
        series = builder.fmul(builder.fadd(series, _all(_FLOATS, coefficient), flags=_FLAGS), x, flags=_FLAGS)
    octaves = builder.fmul(builder.sitofp(exponent, _FLOATS), _all(_FLOATS, 0.69314718), flags=_FLAGS)
    return builder.fadd(series, octaves, flags=_FLAGS)
