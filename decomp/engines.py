"""The protocol that every engine follows, and the table of engines."""

import dataclasses
import importlib
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from decomp.templates import Templates

Settings = TypeVar("Settings")

# For each engine and back end, the class that takes (fs, templates, preview=None, **options).
_CLASSES = {
    "fast": {"cpu": "decomp.fast.engine:FastEngine"},
    "monsifrot": {"cpu": "decomp.published.engine:Monsifrot"},
    "yu-kalman": {"cpu": "decomp.published.engine:YuKalman"},
    "yu-lms": {"cpu": "decomp.published.engine:YuLms", "cuda": "decomp.cuda.engine:YuLms"},
    "yu-nlms": {"cpu": "decomp.published.engine:YuNlms", "cuda": "decomp.cuda.engine:YuNlms"},
}
ENGINES = tuple(_CLASSES)
BACKENDS = ("cpu", "cuda")
CALIBRATION_S = 0.5  # an engine with no preview holds its events back for this long


class Engine(Protocol):
    """A causal decoder. Its events are (k, 2) integer rows of unit and sample, on the input's clock.

    A published filter also has ``templates``: its present estimates, in the shape and scale of those given.
    """

    def push(self, chunk: NDArray[np.float64]) -> NDArray[np.int64]: ...

    def close(self) -> NDArray[np.int64]: ...

    def take_warnings(self) -> list[str]:
        """What it has noticed in the signal since the last call."""


def engine_class(name: str, backend: str) -> Any:
    if name not in _CLASSES:
        raise ValueError(f"engine must be one of {', '.join(ENGINES)}; got {name!r}.")
    if backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {backend!r}.")
    if backend not in _CLASSES[name]:
        others = ", ".join(engine for engine, backends in _CLASSES.items() if backend in backends)
        raise ValueError(f"The engine {name} has no GPU version. These have one: {others or 'none'}.")
    if backend == "cuda":  # say what is missing before any work is done
        importlib.import_module("decomp.cuda.device").current()
    module, attribute = _CLASSES[name][backend].split(":")
    return getattr(importlib.import_module(module), attribute)


def create(
    name: str,
    backend: str,
    fs: float,
    templates: Templates,
    preview: NDArray[np.float64] | None = None,
    **options: Any,
) -> Engine:
    """Start an engine. With a ``preview`` of the whole signal, it need not calibrate on the first samples."""
    return engine_class(name, backend)(fs, templates, preview=preview, **options)


def parse_options(kind: type[Settings], options: dict[str, Any]) -> Settings:
    """Fill a dataclass of settings. None asks for the default."""
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in names:
            raise ValueError(f"This engine has no option {name!r}. It has: {', '.join(names)}.")
    return kind(**given)
