"""NumPy records that are declared as classes, so that mypy knows their fields.

A record reaches a numba function as one pointer, with no reference counting, so the kernels can stay small
functions at no cost. The classes are never instantiated.
"""

import functools
import typing
from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

T_co = TypeVar("T_co", covariant=True)

Single = Annotated[float, "f4"]
Singles = NDArray[np.float32]  # as a field: Annotated[Singles, length]
Integers = NDArray[np.int64]

single = cast(Callable[[float], float], np.float32)
# An index that numba need not test for being negative.
unsigned = cast(Callable[[int], int], np.uintp)


class Table(Protocol[T_co]):
    """An array of records."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int) -> T_co: ...

    def __setitem__(self, index: int, value: Any) -> None: ...


@functools.cache
def dtype_of(declaration: Any) -> np.dtype[Any]:
    if declaration in (int, float, bool):
        return np.dtype({int: "i8", float: "f8", bool: "?"}[declaration])
    if typing.get_origin(declaration) is Annotated:
        base, detail = typing.get_args(declaration)
        return np.dtype(detail if base is float else ("f4" if base == Singles else "i8", (detail,)))
    fields = typing.get_type_hints(declaration, include_extras=True)
    return np.dtype([(name, dtype_of(kind)) for name, kind in fields.items()], align=True)


def allocate(declaration: type, count: int) -> NDArray[Any]:
    return np.zeros(count, dtype_of(declaration))
