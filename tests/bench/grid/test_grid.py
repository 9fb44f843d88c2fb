"""The machinery of a grid, on a toy method that lies in a user's own folder."""

import getpass
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from bench.grid import provenance, summary

METHOD = """
import os, time, zlib
import numpy as np
from toy_constants import STEP

def comb(signal, fs, templates, log, fault=None, step=STEP):
    if len(signal) > fs:  # Not the warm-up.
        with open(log, "a") as file:
            print(zlib.crc32(signal.tobytes()), file=file)
        while fault == "hang" and len(open(log).readlines()) == 3:
            time.sleep(0.05)
        if fault == "die" and len(templates) == 3:
            os._exit(1)
        if fault == "slow":  # One job dies while another is at work.
            os._exit(1) if len(templates) == 2 else time.sleep(4)
        while fault == "stay":
            open(f"alive-{os.getpid()}", "w").close()
            time.sleep(0.05)
        if fault == "raise" and len(templates) == 3 and not os.path.exists("mended"):
            raise RuntimeError("=three\\nunits")
    return [np.arange(0, len(signal), step) for _ in templates]
"""
TOY = ("multirun", "--config-dir", "mes méthodes", "engine=toy", "duration_s=2", "mus=2")
HERE = "hydra.launcher.n_jobs=1"
TIMES = ["wall_s", "wall_s_sd", "cpu_s", "compile_s", "realtime_factor"]


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    # Drawing would take most of the time here, and the tests of the commands cover it.
    monkeypatch.setattr(
        summary, "plot", lambda cells: SimpleNamespace(savefig=lambda path, **_: path.touch())
    )
    provenance.code_digest.cache_clear()
    folder = tmp_path / "mes méthodes"
    (folder / "engine").mkdir(parents=True)
    (folder / "toy_method.py").write_text(METHOD)
    (folder / "toy_constants.py").write_text("STEP = 10\n")
    (folder / "engine" / "toy.yaml").write_text("_target_: toy_method.comb\nlog: calls.txt\n")
    yield folder
    for module in ("toy_method", "toy_constants"):
        sys.modules.pop(module, None)


def calls():
    return Path("calls.txt").read_text().split() if Path("calls.txt").exists() else []


def runs(name="grid"):
    return pd.read_csv(f"results/{name}/runs.csv")


def test_a_users_method_is_scored_and_summarised(bench):
    printed = bench(*TOY, HERE, "engine.step=10,20", "signals=3", "seed=5")
    table, cells = runs(), pd.read_csv("results/grid/summary.csv")
    assert table.seed.tolist() == [5, 6, 7] * 2
    assert list(Counter(calls()).values()) == [2, 2, 2]
    # Teeth 2 ms apart leave no spike more than 1 ms from one; teeth 4 ms apart miss 9 in 20.
    assert table.sensitivity[:3].tolist() == [100] * 3
    sparse = table.sensitivity[3:]
    assert 40 < sparse.mean() < 70
    row = cells.loc[1, ["sensitivity", "sensitivity_sd", "worst_sensitivity"]]
    assert row.tolist() == pytest.approx([sparse.mean(), sparse.std(), sparse.min()], rel=1e-6)
    assert f"{sparse.mean():.2f} ± {sparse.std():.2f}" in printed
    assert pd.read_csv("results/grid/units.csv").tp.sum() == table.tp.sum()
    assert [path.name for path in Path("results").iterdir()] == ["grid"]

    text = Path("results/grid/provenance.json").read_text()
    record = json.loads(text)
    assert [cell["engine"]["step"] for cell in record["config"]["cells"]] == [10, 20]
    assert record["versions"]["numpy"] and record["machine"]["cpu"]
    assert "/" not in text
    assert not {socket.gethostname(), getpass.getuser()} & set(text.split('"'))


def test_an_earlier_result_is_kept_whole_and_names_can_be_swept(bench):
    bench(*TOY, HERE, "signals=1", "name=été")
    before = {path.name: path.read_bytes() for path in Path("results/été").iterdir()}
    assert "été.1" in bench(*TOY, HERE, "signals=1,2", "paths=1,2", "name='été',other")
    assert {path.name: path.read_bytes() for path in Path("results/été.1").iterdir()} == before
    assert runs("été").seed.tolist() == runs("other").seed.tolist() == [0, 1]


def test_a_failed_run_loses_no_other_and_only_it_is_repeated(bench):
    command = (*TOY, HERE, "mus=3,2", "signals=1", "engine.fault=raise")
    error = bench(*command, fails=True)
    assert "1 of 2 runs failed" in error and "RuntimeError: =three units" in error
    assert runs().sensitivity.fillna(-1).tolist() == [-1, 100]
    assert pd.read_csv("results/grid/summary.csv").failed.tolist() == [1, 0]
    Path("mended").touch()
    assert "1 of 2 runs are already finished" in bench(*command)
    assert len(calls()) == 3 and runs().sensitivity.tolist() == [100, 100]


@pytest.mark.parametrize("change", ["setting", "option", "their code", "our code"])
def test_a_changed_run_is_never_taken_for_a_finished_one(bench, toy, monkeypatch, change):
    command = (*TOY, HERE, "mus=3,2", "signals=1", "engine.fault=raise")
    bench(*command, fails=True)
    if change == "their code":
        (toy / "toy_constants.py").write_text("STEP = 20\n")
        provenance.source_digest.cache_clear()
    if change == "our code":
        monkeypatch.setattr(provenance, "code_digest", lambda: "another")
    extra = {"setting": ["snr_db=11"], "option": ["engine.step=20"]}.get(change, [])
    bench(*command, *extra, fails=True)
    assert len(calls()) == 4


def start(*words):
    command = [sys.executable, "-m", "bench", *TOY, *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_killed_grid_resumes(bench):
    options = (HERE, "signals=4", "engine.fault=hang")
    with start(*options) as process:
        while len(calls()) < 3 and process.poll() is None:
            time.sleep(0.05)
        os.kill(process.pid, signal.SIGKILL)
    assert not Path("results/grid").exists()
    assert "2 of 4 runs are already finished" in bench(*TOY, *options)
    first, second, third, again, fourth = calls()
    assert third == again and len({first, second, third, fourth}) == len(runs()) == 4


def test_a_run_that_kills_its_worker_loses_no_other(bench):
    with start("mus=2,3,4", "signals=1", "engine.fault=die", "hydra.launcher.n_jobs=2") as process:
        error = process.communicate()[1]
    assert process.returncode == 1 and error.count("\n") == 1 and "process died" in error, error
    assert runs().sensitivity.fillna(-1).tolist() == [100, -1, 100]


def test_a_dead_submitit_job_gets_no_healthy_one_submitted_again(bench):
    pytest.importorskip("submitit")
    words = ("hydra/launcher=submitit_local", "jobs=2", "mus=2,3", "signals=1", "engine.fault=slow")
    assert "process died" in bench(*TOY, *words, fails=True)
    assert sorted(Counter(calls()).values()) == [1, 2] and runs().sensitivity.fillna(-1).tolist() == [-1, 100]


def test_ctrl_c_cancels_submitits_jobs(bench):
    pytest.importorskip("submitit")
    with start("hydra/launcher=submitit_local", "jobs=2", "signals=2", "engine.fault=stay") as process:
        while len(list(Path().glob("alive-*"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    for _ in range(60):
        for sign in (signs := list(Path().glob("alive-*"))):
            sign.unlink()
        time.sleep(0.5)
        if not signs:
            return
    for sign in signs:
        os.kill(int(sign.name[6:]), signal.SIGKILL)
    pytest.fail("The jobs outlived the command.")


def test_a_result_from_changed_code_says_so(bench, monkeypatch):
    monkeypatch.setattr(provenance, "commit", lambda: "abc" + provenance.CHANGED)
    bench(*TOY, HERE, "signals=1")
    assert "uncommitted changes: not for publication" in Path("results/grid/summary.md").read_text("utf-8")
    assert "clean commit" in bench("remake", "grid", fails=True)


def test_submitit_gives_the_same_tables(bench):
    pytest.importorskip("submitit")
    bench(*TOY, HERE, "signals=2", "engine.step=20", "name=here")
    bench(*TOY, "hydra/launcher=submitit_local", "jobs=2", "signals=2", "engine.step=20", "name=there")
    for table in ("runs", "units", "summary"):
        here, there = (pd.read_csv(f"results/{name}/{table}.csv") for name in ("here", "there"))
        pd.testing.assert_frame_equal(*(each.drop(columns=TIMES, errors="ignore") for each in (here, there)))


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("muss=6", "Did you mean 'mus'"),
        ("+pahts=6", "Did you mean 'paths'"),
        ("mus", "key=value"),
        ("~mus", "Cannot remove"),
        ("mus=0", "mus must be a whole number"),
        ("mus=six", "got 'six'"),
        ("mus=1000000", "32"),
        ("snr_db=nan", "snr_db must be a number"),
        ("duration_s=-1", "duration_s must be positive"),
        ("signals=0", "signals must be"),
        ("signals=1000000000", "limit of 100000 runs"),
        ("seed=range(0,100000000)", "limit of 10000 cells"),
        ("engine=fats", "The choices are cbss, circus-omp, fast"),
        ("signal=real", "protocol, realistic"),
        ("signal.hum=3", "hum"),
        ("engine.colour=3", "colour"),
        ("engine._target_=nowhere.f", "No module named 'nowhere'"),
        ("templates=learned", "rough, true, learnt"),
        ("mode=stream", "has no stream"),
        ("name=../up", "plain folder name"),
        ("hydra/launcher=ray", "ray"),
        ("fs=${nothing}", "nothing"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_result(bench, override, cause):
    assert cause in bench(*TOY, HERE, "signals=1", override, fails=True)
    assert not list(Path().glob("results/*"))
