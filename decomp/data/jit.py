"""How kernels that span several files are compiled and cached."""

import hashlib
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


def sources_digest(beside: str, *names: str) -> str:
    """A digest of the named modules in the folder of the file ``beside``; of all of them, if none is named.

    numba's cache notices edits to an entry point's own file only, but its key includes what the function
    closes over. An entry point that closes over this digest is compiled again when a callee changes.
    """
    folder = Path(beside).parent
    files = [folder / f"{name}.py" for name in names] or sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
