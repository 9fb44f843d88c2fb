"""NumPy records that are declared as classes, so that mypy knows their fields.

Compiled code sees a record, an array field and a table of records as C would: each is one pointer, with no
bounds and no negative indices. Small steps then cost nothing to call, and little to compile. A field that is
declared as an array of no length holds the address of a separate array. The classes are never instantiated.
"""

import functools
import operator
import typing
from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import extending, from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import NDArray

from decomp.engines.fast.simd import Site, instruction

T = TypeVar("T")


class Table(Protocol[T]):
    """An array. As a field it is Annotated[Table[item], length]."""

    def __getitem__(self, index: int) -> T: ...

    def __setitem__(self, index: int, value: T) -> None: ...


Single = Annotated[float, "f4"]
Singles = Table[Single]
Integers = Table[int]
Fixed = Annotated[int, "i8"]  # Python alone sets it, so compiled code need read it only once

single = cast(Callable[[float], float], np.float32)
_SCALARS = {int: "i8", Fixed: "i8", float: "f8", Single: "f4", bool: "?"}
_DECLARATIONS: dict[Any, type] = {}


@functools.cache
def _fields(declaration: type) -> dict[str, Any]:
    return typing.get_type_hints(declaration, include_extras=True)


@functools.cache
def dtype_of(declaration: Any) -> np.dtype[Any]:
    origin, details = typing.get_origin(declaration), typing.get_args(declaration)
    if declaration in _SCALARS or origin is Table:
        return np.dtype(_SCALARS.get(declaration, "i8"))
    if origin is Annotated:
        return np.dtype((dtype_of(typing.get_args(details[0])[0]), details[1:]))
    dtype = np.dtype([(name, dtype_of(field)) for name, field in _fields(declaration).items()], align=True)
    _DECLARATIONS[from_dtype(dtype)] = declaration
    return dtype


def allocate(declaration: type, count: int) -> NDArray[Any]:
    return np.zeros(count, dtype_of(declaration))


class Pointer(types.Type):
    """To a record, or to the first of a table of them."""

    def __init__(self, declaration: Any) -> None:
        self.declaration, self.layout = declaration, dtype_of(declaration)
        super().__init__(name=declaration.__name__)


extending.register_model(Pointer)(extending.models.OpaqueModel)


def _type_of(field: Any) -> Any:
    if field in _SCALARS:
        return types.boolean if field is bool else from_dtype(dtype_of(field))
    if typing.get_origin(field) is None:
        return Pointer(field)
    inner = typing.get_args(field)[0]
    return types.CPointer(_type_of(inner)) if inner in _SCALARS else _type_of(inner)


def _address(builder: Any, record: Pointer, pointer: Any, name: str, target: Any) -> Any:
    offset = record.layout.fields[name][1]  # type: ignore[index]
    return builder.bitcast(cgutils.gep_inbounds(builder, pointer, offset), target)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, record: Pointer, name: str) -> Any:  # type: ignore[override]
        return _type_of(_fields(record.declaration)[name]) if name in _fields(record.declaration) else None


@extending.lower_getattr_generic(Pointer)
def _get(context: Any, builder: Any, record: Pointer, pointer: Any, name: str) -> Any:
    field = _fields(record.declaration)[name]
    model, is_address = context.data_model_manager[_type_of(field)], typing.get_origin(field) is Table
    if field not in _SCALARS and not is_address:
        return _address(builder, record, pointer, name, model.get_value_type())
    value = builder.load(_address(builder, record, pointer, name, model.get_data_type().as_pointer()))
    if is_address or field == Fixed:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return model.from_data(builder, value)


@extending.lower_setattr_generic(Pointer)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    kind = _type_of(_fields(record.declaration)[name])
    address = _address(builder, record, args[0], name, context.get_data_type(kind).as_pointer())
    context.pack_value(builder, kind, context.cast(builder, args[1], given, kind), address)


@extending.type_callable(operator.getitem)
def _item_type(context: Any) -> Callable[..., Any]:
    return lambda table, index: table if isinstance(table, Pointer) else None


@extending.lower_builtin(operator.getitem, Pointer, types.Integer)
def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    size = args[1].type(signature.args[0].layout.itemsize)
    return cgutils.gep_inbounds(builder, args[0], builder.mul(args[1], size))


@instruction(types.void, types.Any, types.Any)
def copy(site: Site, source: Any, target: Any) -> None:
    """Copy one record onto another."""
    whole = ir.VectorType(ir.IntType(32), site.signature.args[0].layout.itemsize // 4).as_pointer()
    source, target = (site.builder.bitcast(pointer, whole) for pointer in (source, target))
    site.builder.store(site.builder.load(source, align=4), target, align=4)


@cast(Any, extending.intrinsic)
def pointer_to(typing: Any, records: Any) -> Any:
    """The table that `allocate` has made."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(context.make_array(records)(context, builder, args[0]).data, cgutils.voidptr_t)

    return Pointer(_DECLARATIONS[records.dtype])(records), generate
