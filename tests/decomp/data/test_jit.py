"""Compiled code on disk must never outlive its sources."""

import os
import subprocess
import sys

STEP = "from decomp.data.jit import kernel\nfrom sizes import SIZE\n@kernel\ndef step(x): return x {} SIZE\n"
ENTRY = "from decomp.data.jit import entry\nfrom steps import step\n@entry\ndef run(x): return step(x)\n"
CALL = "from top import run; print(run(10), sum(run.stats.cache_hits.values()))"


def test_the_cache_is_used_until_a_step_or_a_constant_in_another_file_changes(tmp_path):
    def value_and_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    for name, text in {"sizes": "SIZE = 2", "steps": STEP.format("+"), "top": ENTRY}.items():
        (tmp_path / f"{name}.py").write_text(text)
    assert [value_and_hits(), value_and_hits()] == [["12", "0"], ["12", "1"]]
    (tmp_path / "steps.py").write_text(STEP.format("*"))
    assert value_and_hits() == ["20", "0"]
    (tmp_path / "sizes.py").write_text("SIZE = 3")
    assert value_and_hits() == ["30", "0"]


def test_two_processes_that_need_one_kernel_compile_it_once(tmp_path):
    for name, text in {"sizes": "SIZE = 2", "steps": STEP.format("+"), "top": ENTRY}.items():
        (tmp_path / f"{name}.py").write_text(text)
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    both = [
        subprocess.Popen([sys.executable, "-B", "-c", CALL], stdout=subprocess.PIPE, **options)
        for _ in range(2)
    ]
    assert sorted(process.communicate()[0].split() for process in both) == [[b"12", b"0"], [b"12", b"1"]]
