"""The stand-in and the launcher against the real CuPy. These need CuPy, but no GPU."""

import inspect
from types import SimpleNamespace

import pytest

from bench.context import Unavailable
from bench.figures.thesis import nvrtc
from decomp.engines.cuda import device, source

cupy = pytest.importorskip("cupy", reason="CuPy is not installed: it comes with the extra cuda12 or cuda13")


def test_all_that_the_stand_in_offers_is_in_cupy(stand_in):
    def compare(ours, theirs):
        for name, value in vars(ours).items():
            real = getattr(theirs, name)
            if isinstance(value, SimpleNamespace):
                compare(value, real)
            elif inspect.isclass(value):
                assert issubclass(real, value.__base__), name

    compare(stand_in.cuda, cupy.cuda)
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100
    assert "cudaErrorNoDevice" in str(cupy.cuda.runtime.CUDARuntimeError(device._NO_DEVICE))
    assert "InsufficientDriver" in str(cupy.cuda.runtime.CUDARuntimeError(device._INSUFFICIENT_DRIVER))
    assert list(inspect.signature(cupy.empty).parameters)[:2] == ["shape", "dtype"]
    assert {"shared_size_bytes", "num_regs", "max_threads_per_block"} <= set(dir(cupy.RawKernel))
    assert {"get", "data"} <= set(dir(cupy.ndarray)) and hasattr(cupy.cuda.MemoryPointer, "ptr")
    assert hasattr(cupy.cuda.Device, "attributes")
    assert cupy.RawModule(code=source.text(), options=source.options(384)).get_function


@pytest.mark.skipif(cupy.cuda.runtime.driverGetVersion() > 0, reason="this machine has a driver")
def test_without_a_driver_cupy_fails_as_the_launcher_expects():
    with pytest.raises(device.NoGpu, match="needs an NVIDIA driver, and none is installed"):
        device.current()


def test_cupy_adds_the_options_that_we_compile_with(monkeypatch):
    """Go down CuPy's own path to NVRTC, and stop where it would hand over the kernel."""
    compiler = cupy.cuda.compiler
    try:
        nvrtc.library()
    except Unavailable as reason:
        pytest.skip(str(reason))

    class Reached(Exception):
        pass

    def stop(program, options=(), log_stream=None):
        raise Reached(options)

    # CuPy would ask the device for its architecture.
    monkeypatch.setattr(
        compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin")
    )
    monkeypatch.setattr(compiler, "_preprocess", lambda *arguments: "")
    monkeypatch.setattr(compiler, "_empty_file_preprocess_cache", {})
    monkeypatch.setattr(compiler._NVRTCProgram, "compile", stop)
    with pytest.raises(Reached) as reached:
        cupy._core.core.compile_with_cache(source.text(), source.options(384), arch="75")
    passed = {option for option in reached.value.args[0] if not option.startswith("-I")}
    assert passed == {*source.options(384), *nvrtc.CUPY_OPTIONS, "-arch=sm_75"}
