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
