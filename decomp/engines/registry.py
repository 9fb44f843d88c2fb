"""The table of engines. Each is imported when it is asked for."""

import importlib

from decomp.engines.protocol import Engine

# For each engine and back end, the class that follows `Engine`.
_CLASSES = {
    "fast": {"cpu": "decomp.engines.fast.engine:FastEngine"},
    "monsifrot": {"cpu": "decomp.engines.published.engine:Monsifrot"},
    "yu-kalman": {"cpu": "decomp.engines.published.engine:YuKalman"},
    "yu-lms": {"cpu": "decomp.engines.published.engine:YuLms", "cuda": "decomp.engines.cuda.engine:YuLms"},
    "yu-nlms": {"cpu": "decomp.engines.published.engine:YuNlms", "cuda": "decomp.engines.cuda.engine:YuNlms"},
}
ENGINES = tuple(_CLASSES)
BACKENDS = ("cpu", "cuda")


def engine_class(name: str, backend: str, channels: int = 1) -> type[Engine]:
    if name not in _CLASSES:
        raise ValueError(f"engine must be one of {', '.join(ENGINES)}; got {name!r}.")
    if channels > 1 and name != "fast":
        raise ValueError(
            f"The published filter {name} takes one channel, and the signal has {channels}. Pick one, or use "
            "the engine fast."
        )
    if backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {backend!r}.")
    if backend not in _CLASSES[name]:
        others = ", ".join(engine for engine, backends in _CLASSES.items() if backend in backends)
        raise ValueError(f"The engine {name} has no GPU version. These have one: {others or 'none'}.")
    if backend == "cuda":  # say what is missing before any work is done
        importlib.import_module("decomp.engines.cuda.device").current()
    module, attribute = _CLASSES[name][backend].split(":")
    return getattr(importlib.import_module(module), attribute)
