"""How kernels that span several files are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

# A step of a compiled entry point. It allocates nothing, so counts no references. Python cannot call it.
_STEP: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
kernel: Any = njit(**_STEP)
inlined: Any = njit(**_STEP, forceinline=True)
# LLVM optimises a step's callees again with it, so one that only calls others is not compiled on its own.
spliced: Any = njit(**_STEP, inline="always")


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """The text and the constants of a module, and of every module from which it takes compiled code."""
    names = vars(sys.modules[module])
    constants = [item for item in names.items() if isinstance(item[1], int | float)]
    found[module] = Path(names["__file__"]).read_bytes() + repr(constants).encode()
    for value in names.values():
        is_compiled = type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")
        if is_compiled and value.__module__ not in found:
            _sources(value.__module__, found)
    return found


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk until it or any of its steps changes.

    numba notices edits to the function's own file only. But it names the cache after the function, so that
    name is given a digest of the other files.
    """
    digest = hashlib.sha256(b"".join(_sources(function.__module__, _sources(__name__, {})).values()))
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    return njit(cache=True, nogil=True, error_model="numpy")(function)


def sources_digest(beside: str, *names: str) -> str:
    """A digest of the named modules in the folder of the file ``beside``; of all of them, if none is named.

    numba's cache notices edits to an entry point's own file only, but its key includes what the function
    closes over. An entry point that closes over this digest is compiled again when a callee changes.
    """
    folder = Path(beside).parent
    files = [folder / f"{name}.py" for name in names] or sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
