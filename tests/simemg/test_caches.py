"""An install in which neither the package nor the home folder can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simemg

KERNEL = "import numba\n\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n"


@pytest.mark.skipif(os.name != "posix", reason="on Windows a user always has a folder for caches")
@pytest.mark.parametrize("squatted", [False, True])
def test_kernels_are_cached_in_a_private_folder(tmp_path, squatted):
    package = tmp_path / "simemg"
    shutil.copytree(Path(simemg.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernel.py").write_text(KERNEL)
    for blocked in (package / "__pycache__", tmp_path / "home"):  # A file in the way stops even root.
        blocked.touch()
    usual = tmp_path / f"simemg-numba-{os.getuid()}"
    if squatted:
        usual.mkdir()
        usual.chmod(0o777)
    done = subprocess.run(
        [sys.executable, "-c", "import numba, simemg.kernel as k; print(k.twice(2))"],
        cwd=tmp_path,
        env={"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "4\n", done.stderr
    assert any(usual.rglob("*.nbi")) != squatted
