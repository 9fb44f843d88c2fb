"""Compile the CUDA kernel as CuPy does, but with no CuPy, driver or GPU."""

import ctypes
import re
from importlib import metadata
from typing import Any

from bench.context import Unavailable

# What CuPy 13 and 14 add to a RawModule's options, beside the architecture and folders of headers.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")
_WHEEL = "nvidia-cuda-nvrtc-cu12"
_USAGE = {
    "registers": r"Used (\d+) registers",
    "shared_bytes": r"(\d+) bytes smem",
    "stack_bytes": r"(\d+) bytes stack frame",
    "spill_store_bytes": r"(\d+) bytes spill stores",
    "spill_load_bytes": r"(\d+) bytes spill loads",
}


def library() -> Any:
    """NVRTC, from its wheel."""
    try:
        files = {file.name: str(file.locate()) for file in metadata.files(_WHEEL) or ()}
    except metadata.PackageNotFoundError as error:
        raise Unavailable(f"needs NVRTC: pip install {_WHEEL}") from error
    # NVRTC opens its built-ins by name, which works only if they are already loaded.
    patterns = (r"(lib)?nvrtc-builtins(\.so[.\d]+|64_\d+\.dll)", r"libnvrtc\.so\.\d+|nvrtc64_\d+_0\.dll")
    loaded = [
        ctypes.CDLL(files[name]) for pattern in patterns for name in files if re.fullmatch(pattern, name)
    ]
    return loaded[-1]


def version() -> str:
    major, minor = ctypes.c_int(), ctypes.c_int()
    library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return f"{major.value}.{minor.value}"


def resources(text: str, options: tuple[str, ...], architecture: str) -> dict[str, int]:
    """Compile to machine code, and return what the assembler reports. A warning counts as a failure."""
    nvrtc, program, size = library(), ctypes.c_void_p(), ctypes.c_size_t()
    words = [
        word.encode() for word in (*options, *CUPY_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v")
    ]
    if status := nvrtc.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"kernel.cu", 0, None, None):
        raise RuntimeError(f"nvrtcCreateProgram returned {status}.")
    try:
        status = nvrtc.nvrtcCompileProgram(program, len(words), (ctypes.c_char_p * len(words))(*words))
        nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        nvrtc.nvrtcGetProgramLog(program, buffer)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    log = buffer.value.decode()
    # NVRTC 12.8 and later give notice that CUDA 13 drops the architectures before sm_75.
    if status or re.search(r"^(?!.*deprecated).*warning", log, re.MULTILINE):
        raise ValueError(f"The kernel does not compile cleanly for {architecture}: {log}")
    return {name: max(map(int, re.findall(pattern, log))) for name, pattern in _USAGE.items()}
