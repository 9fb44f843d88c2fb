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
OPEN_ENDED = 1  # the length of a field that runs on past its record's end, as C's flexible array member does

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
    names = sorted(fields, key=lambda name: fields[name] == Annotated[Singles, OPEN_ENDED])
    return np.dtype([(name, dtype_of(fields[name])) for name in names], align=True)


def allocate(declaration: type, count: int) -> NDArray[Any]:
    return np.zeros(count, dtype_of(declaration))


class Arena:
    """One record, and the room that its open-ended field runs on into."""

    def __init__(self, declaration: type, field: str, length: int) -> None:
        self._dtype = dtype_of(declaration)
        self._start = self._dtype.fields[field][1]  # type: ignore[index]
        self._bytes = np.zeros(self._dtype.itemsize + 4 * length, np.uint8)

    def views(self) -> tuple[NDArray[Any], Singles]:
        """The record, as an array of one, and all of that field."""
        record = self._bytes[: self._dtype.itemsize].view(self._dtype)
        return record, self._bytes[self._start :].view(np.float32)
