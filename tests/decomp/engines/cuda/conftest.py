"""A stand-in for the module `cupy`, whose kernels g++ compiles against fibers.h.

All of `decomp.cuda` runs on it unchanged. It accepts only the calls that the launcher needs, and is stricter
about them than CuPy. test_cupy.py compares it with the real module.
"""

import ctypes
import functools
import re
import shutil
import subprocess
import sys
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from decomp.engines.cuda import device

GUARD, JUNK = 256, 0xA5  # bytes on both sides of each allocation, and what fresh memory holds


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"cudaError {status}")
        self.status = status


class CompileException(Exception):
    pass


class OutOfMemoryError(MemoryError):
    pass


class DeviceArray:
    """Host code can reach the contents only through `get`."""

    def __init__(self, n_bytes, log):
        self._memory, self._log = np.full(n_bytes + 2 * GUARD, JUNK, np.uint8), log
        self.data = SimpleNamespace(ptr=self._memory.ctypes.data + GUARD)

    def get(self):
        self._log.append(len(self._memory) - 2 * GUARD)
        return self._memory[GUARD:-GUARD].copy()

    def intact(self):
        return (self._memory[:GUARD] == JUNK).all() and (self._memory[-GUARD:] == JUNK).all()


class EmulatedCupy:
    def __init__(self, build):
        self.backwards, self.skipped_barrier, self.edit, self.flags = False, None, lambda code: code, ()
        self.launches, self.transfers = [], []  # (blocks, threads), and bytes
        self.free_bytes, self.register_limit = 2**30, 1024
        self.attributes = {"MaxSharedMemoryPerBlock": 49152}
        self._build, self._arrays = build, weakref.WeakSet()
        self.cuda = SimpleNamespace(
            Device=lambda: SimpleNamespace(attributes=self.attributes),
            compiler=SimpleNamespace(CompileException=CompileException),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            nvrtc=SimpleNamespace(getVersion=lambda: (12, 9)),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                getDeviceCount=lambda: 1,
                getDevice=lambda: 0,
                getDeviceProperties=lambda index: {"name": b"emulated device"},
                driverGetVersion=lambda: 12090,
                runtimeGetVersion=lambda: 12090,
            ),
        )

    def empty(self, shape, dtype):
        assert type(shape) is int and shape > 0 and dtype is np.uint8
        if shape > self.free_bytes:
            raise OutOfMemoryError
        array = DeviceArray(shape, self.transfers)
        self._arrays.add(array)
        return array

    def asarray(self, a):
        assert a.dtype == np.uint8 and a.ndim == 1  # CuPy 13 has no record types
        array = self.empty(a.size, np.uint8)
        array._memory[GUARD:-GUARD] = a
        self.transfers.append(a.size)
        return array

    def RawModule(self, *, code, options):
        assert type(code) is str and type(options) is tuple
        return SimpleNamespace(get_function=functools.partial(Kernel, self, self.edit(code), options))


class Kernel:
    shared_size_bytes, num_regs = 20000, 100

    def __init__(self, cupy, code, options, name):
        assert re.search(rf'extern "C" __global__ [^;{{]* {name}\([\w ]+\* \w+\)', code), "takes one pointer"
        defines = tuple(option for option in options if option.startswith(("-D", "--std")))
        self._cupy, self._library = cupy, cupy._build(code, defines + cupy.flags)
        self._function = ctypes.cast(getattr(self._library, name), ctypes.c_void_p)
        bound = int(re.search(r"-DMAX_THREADS=(\d+)", " ".join(options))[1])
        self.max_threads_per_block = min(bound, cupy.register_limit)

    def __call__(self, grid, block, args):
        assert type(grid) is type(block) is type(args) is tuple
        (blocks,), (threads,), (array,), cupy = grid, block, args, self._cupy
        assert type(blocks) is type(threads) is int and type(array) is DeviceArray
        assert 0 < blocks < 2**31 and 0 < threads <= self.max_threads_per_block
        cupy.launches.append((blocks, threads))
        together = self._library.emulate(
            self._function, array.data.ptr, blocks, threads, cupy.backwards, cupy.skipped_barrier
        )
        assert together, "the threads did not all reach the same barrier"
        assert all(each.intact() for each in cupy._arrays), "the kernel wrote outside an allocation"


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed: it compiles the kernels for the CPU")

    @functools.cache
    def compiled(code, flags):
        folder = tmp_path_factory.mktemp("kernel")
        (folder / "kernel.cu").write_text(code, "utf-8")
        command = ["g++", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-fcf-protection=none", *flags]
        command += [
            "-include",
            Path(__file__).with_name("fibers.h"),
            "-x",
            "c++",
            "kernel.cu",
            "-o",
            "kernel.so",
        ]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise CompileException(done.stderr)
        library = ctypes.CDLL(str(folder / "kernel.so"))
        pointer, integer = ctypes.c_void_p, ctypes.c_int
        library.emulate.argtypes = [pointer, pointer, integer, integer, ctypes.c_bool, ctypes.c_char_p]
        library.emulate.restype = ctypes.c_bool
        return library

    return compiled


@pytest.fixture(autouse=True)
def forget_device():
    device.current.cache_clear()
    yield
    device.current.cache_clear()


@pytest.fixture
def stand_in(build):
    return EmulatedCupy(build)


@pytest.fixture
def emulated(stand_in, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    return stand_in


@pytest.fixture(params=["emulated", pytest.param("device", marks=pytest.mark.gpu)])
def gpu(request):
    """The same test on the emulation and, with ``-m gpu``, on a real device."""
    if request.param == "emulated":
        request.getfixturevalue("emulated")
    try:
        return device.current()
    except device.NoGpu as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def prepared():
    """Gives a simulated signal as a filter sees it: the model, the samples and their gates."""
    import simemg
    from decomp.data.templates import as_templates
    from decomp.engines import registry
    from decomp.engines.published.prepare import Feeder

    @functools.cache
    def prepare(engine, n_units, duration_s, seed, **options):
        sim = simemg.simulate(n_units, duration_s, seed=seed)
        templates = as_templates(sim.rough_templates, sim.fs)
        started = registry.engine_class(engine, "cpu")(sim.fs, templates, **options)
        started.start(sim.signal)
        plan = started.plan
        return plan.model, *Feeder(plan).push(sim.signal)

    return prepare
