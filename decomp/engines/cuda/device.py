"""The launcher: every call to CuPy, and what to say when there is no GPU to call."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.engines.cuda import source

_INSTALL = 'pip install ".[cuda12]", or ".[cuda13]" for CUDA 13'
_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100  # values of cudaError_t


class NoGpu(ValueError):
    """CuPy, NVRTC, the driver or the device is missing."""


class Buffer:
    """Bytes on the device, which are freed with this object."""

    def __init__(self, array: Any) -> None:
        self.array, self.address = array, int(array.data.ptr)

    def download(self) -> NDArray[np.uint8]:
        """A copy on the host, once all earlier launches have ended."""
        return self.array.get()


class Device:
    """CuPy's current device. Nothing here makes CuPy compile a kernel of its own."""

    def __init__(self) -> None:
        self._cupy = _import_cupy()
        _check_runtime(self._cupy)
        self._kernels: dict[tuple[str, ...], Any] = {}

    @property
    def name(self) -> str:
        runtime = self._cupy.cuda.runtime
        return runtime.getDeviceProperties(runtime.getDevice())["name"].decode()

    def upload(self, array: NDArray[Any]) -> Buffer:
        with self._memory(array.nbytes):
            return Buffer(self._cupy.asarray(np.ascontiguousarray(array).reshape(-1).view(np.uint8)))

    def empty(self, n_bytes: int) -> Buffer:
        with self._memory(n_bytes):
            return Buffer(self._cupy.empty(n_bytes, np.uint8))

    def launch(self, jobs: Buffer, blocks: int, threads: int) -> None:
        self._kernel(threads)((blocks,), (threads,), (jobs.array,))

    def check_fit(self, paths: int) -> None:
        """Compile the kernel, and refuse a block that this device cannot hold."""
        threads = source.block_size(paths)
        kernel, limits = self._kernel(threads), self._cupy.cuda.Device().attributes
        if kernel.shared_size_bytes > limits["MaxSharedMemoryPerBlock"]:
            raise ValueError(
                f"{paths} paths need {kernel.shared_size_bytes:,} bytes of shared memory, and a block of the "
                f"{self.name} has {limits['MaxSharedMemoryPerBlock']:,}. Use fewer paths, or the backend cpu."
            )
        # The driver works this out from the device's block size and the kernel's registers.
        if threads > kernel.max_threads_per_block:
            raise ValueError(
                f"{paths} paths need {threads} threads of {kernel.num_regs} registers, and a block of the "
                f"{self.name} holds {kernel.max_threads_per_block}. Use fewer paths, or the backend cpu."
            )

    def _kernel(self, threads: int) -> Any:
        options = source.options(threads)
        if options not in self._kernels:
            module = self._cupy.RawModule(code=source.text(), options=options)
            try:
                self._kernels[options] = module.get_function(source.KERNEL)
            except (self._cupy.cuda.compiler.CompileException, RuntimeError) as error:
                raise ValueError(
                    f"CuPy could not build the kernel for the {self.name}: {_one_line(error)}"
                ) from error
        return self._kernels[options]

    @contextmanager
    def _memory(self, n_bytes: int) -> Iterator[None]:
        try:
            yield
        except self._cupy.cuda.memory.OutOfMemoryError as error:
            raise ValueError(
                f"The {self.name} has no room for {n_bytes / 1e6:,.1f} MB more. "
                "Use fewer paths or signals, or a shorter max_delay_ms."
            ) from error


@functools.cache
def current() -> Device:
    """The device, or `NoGpu` with one line on what is missing."""
    return Device()


def _import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoGpu(f"The backend cuda needs CuPy. In simemg's folder, run {_INSTALL}.") from error
        cause = _one_line(error.__cause__ or error)
        raise NoGpu(f"CuPy does not load ({cause}). Uninstall it, then run {_INSTALL}.") from error
    return cupy


def _check_runtime(cupy: Any) -> None:
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            found = "this one is too old for CuPy" if runtime.driverGetVersion() else "none is installed"
            raise NoGpu(
                f"The backend cuda needs an NVIDIA driver, and {found}. Get one from nvidia.com/drivers."
            ) from error
        if error.status != _NO_DEVICE:
            raise NoGpu(f"CUDA does not start ({_one_line(error)}). Check it with nvidia-smi.") from error
        count = 0
    if not count:
        raise NoGpu(
            "The backend cuda needs an NVIDIA GPU, and the driver finds none. "
            "Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        )
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError) as error:
        raise NoGpu(
            "The backend cuda needs NVRTC, and CuPy finds none. Install the CUDA Toolkit, or run "
            f'pip install -U "cupy-cuda{runtime.runtimeGetVersion() // 1000}x[ctk]".'
        ) from error


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300]
