"""A job that meets its time limit."""

from pathlib import Path

import pandas as pd
import pytest

METHOD = """
import os, signal, time
import numpy as np

def comb(samples, fs, templates):
    if len(samples) > fs and not os.path.exists("warned"):
        open("warned", "w").close()
        os.kill(os.getpid(), signal.SIGUSR2)  # as the scheduler does, shortly before the limit
        time.sleep(5)
    return [np.arange(0, len(samples), 10) for _ in templates]
"""


def test_a_run_that_a_time_limit_interrupts_is_sent_again(bench):
    pytest.importorskip("submitit")
    Path("own/engine").mkdir(parents=True)
    Path("own/limited_method.py").write_text(METHOD)
    Path("own/engine/limited.yaml").write_text("_target_: limited_method.comb\n")
    words = ("engine=limited", "duration_s=2", "mus=2", "signals=1", "jobs=1", "hydra.launcher.timeout_min=5")
    bench("multirun", "--config-dir", "own", "hydra/launcher=submitit_local", *words)
    assert Path("warned").exists() and pd.read_csv("results/grid/runs.csv").sensitivity.tolist() == [100]
