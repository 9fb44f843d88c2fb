"""The model that was fitted to a recording, as plain values."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.conditioning import Conditioning


@dataclass(frozen=True, eq=False)
class Model:
    """What `decompose` has fitted.

    Attributes
    ----------
    conditioning : Conditioning
        The filters behind which the background is white.
    """

    conditioning: Conditioning


_PARTS = {kind.__name__: kind for kind in (Model, Conditioning)}


def flattened(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """A model or a part of it, in values that JSON holds. Its arrays go into `arrays`, under new names."""
    if is_dataclass(value):
        own = {field.name: flattened(getattr(value, field.name), arrays) for field in fields(value)}
        return {"part": type(value).__name__, "fields": own}
    if isinstance(value, np.ndarray):
        arrays[name := f"model_{len(arrays)}"] = value
        return {"array": name}
    return [flattened(each, arrays) for each in value] if isinstance(value, tuple) else value


def rebuilt(value: Any, arrays: Any) -> Any:
    """The inverse of `flattened`."""
    if isinstance(value, dict) and "part" in value:
        return _PARTS[value["part"]](
            **{name: rebuilt(each, arrays) for name, each in value["fields"].items()}
        )
    if isinstance(value, dict):
        return arrays[value["array"]]
    return tuple(rebuilt(each, arrays) for each in value) if isinstance(value, list) else value
