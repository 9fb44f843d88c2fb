"""The target task's measures, the held-out protocol, and the quick setting of the surface figures."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bench.figures import make
from bench.figures.shared.surface import wilcoxon
from bench.surface import data, gestures, recordings, response, score_trial
from bench.surface.command import app
from bench.surface.user import FRAME_S, REACTION_S, User
from simemg import cli
from simemg.surface import simulate_gestures


def along_x(*xs, **options):
    return score_trial(7 + np.arange(len(xs)) / 10, np.outer(xs, (1, 0)), (30, 0), 5, **options)


def test_a_straight_path_scores_its_closed_form():
    assert along_x(0, 10, 25, 25, 25, 25, 99) == pytest.approx((True, 0.5, 0, math.log2(4) / 0.5, 100))


def test_leaving_and_crossing_the_target_are_overshoots():
    score = along_x(0, 30, 30, 30, 40, 20, 30, 30, 30, 30)
    assert score == pytest.approx((True, 0.9, 2, 2 / 0.9, 100 * 25 / 70))


def test_a_dwell_that_ends_after_the_timeout_fails():
    score = along_x(0, 30, 0, 30, 30, 30, 30, timeout_s=0.5)
    assert score == pytest.approx((False, math.nan, 1, math.nan, math.nan), nan_ok=True)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_the_command_scores_a_real_log(tmp_path, capsys, style):
    def trial(subject, xs):
        fixed = {"y": 0.0, "target_x": 30, "target_y": 0, "target_radius": 5.5}
        return pd.DataFrame(
            {"Subject": subject, "trial": 1, "time_s": np.arange(len(xs)) / 10, "x": xs, **fixed}
        )

    def run(*words):
        with pytest.raises(SystemExit) as exit_info:
            cli.run(app, "python -m bench.surface", [str(tmp_path / "log.csv"), *words])
        return exit_info.value.code, capsys.readouterr().err

    log = pd.concat([trial("=A", [0, 30, 30, 30, 30]), trial("B", [0, 50, 60])])
    log.to_csv(tmp_path / "log.csv", index=False, **style)
    assert run("--by=Subject", f"--out={tmp_path / 'out'}") == (0, "")
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary[["subject", "completion_rate", "overshoots"]].to_numpy().tolist() == [
        ["'=A", 100, 0],
        ["B", 0, 1],
    ]
    log.drop(columns="y").to_csv(tmp_path / "log.csv", index=False, **style)
    assert "The log lacks y." in run()[1]


def test_the_user_sees_the_screen_late():
    user = User(0)
    judged = [user.watch(np.ones(2))[0] for _ in range(12)]
    assert np.flatnonzero(judged)[0] * FRAME_S == pytest.approx(REACTION_S) and judged[-1] == 1


def test_bayes_settles_twice_as_fast_as_a_mav_that_is_no_smoother():
    bayes, mav = response.step_response("Bayes", None, 16), response.step_response("MAV", 250.0, 16)
    assert mav["up_ms"] == pytest.approx(0.9 * 250, rel=0.1)
    assert bayes["noise"] < mav["noise"]
    assert 2 * max(bayes["up_ms"], bayes["down_ms"]) < min(mav["up_ms"], mav["down_ms"])


def test_wilcoxon_has_the_exact_p_and_a_signed_z():
    z = -10.5 / math.sqrt(22.75)
    assert wilcoxon(np.zeros(6), np.arange(1, 7)) == pytest.approx((z, 2 / 64), abs=0.005)
    assert wilcoxon([1, 2], [1, 2]) == (0, 1)


def test_the_held_out_repetition_has_no_say_in_the_choice(tmp_path):
    drawn = vars(simulate_gestures(combined=False, n_repetitions=3, duration_s=0.6, fs=200, variability=0.6))
    np.savez(tmp_path / "arm_s01.npz", **drawn)
    np.savez(
        tmp_path / "arm_s02.npz",
        **drawn
        | {"emg": np.where(drawn["repetition"][:, None] == 2, 1e3 * drawn["emg"][::-1], drawn["emg"])},
    )
    files = data.gesture_sets(tmp_path, quick=False)["arm"]
    errors = [gestures.validation_errors(file, False, True) for file in files]
    assert errors[0].any() and errors[0].tolist() == errors[1].tolist()
    held_out = [gestures.held_out_error(file, gestures.COMBINATIONS[0], False, True) for file in files]
    assert held_out[0] < 50 < held_out[1]
    assert np.bincount(data.load(files[0]).label).tolist() == [6] * 7  # No window spans two trials.


def test_every_item_is_made_in_its_quick_setting(tmp_path, monkeypatch):
    # Rendering takes most of the time, and the registry's own tests cover it.
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: Path(path).touch())
    make.make(["hofmann", "amor", "surface"], tmp_path, quick=True, jobs=1)
    made = json.loads((tmp_path / "provenance.json").read_text())["items"]
    papers = {f"hofmann-fig{n}" for n in (1, 3, 4, 5)} | {f"amor-fig{n}" for n in range(4, 10)}
    assert set(made) == papers | {"surface-response", "surface-gestures", "surface-speed"}
    task = pd.read_csv(tmp_path / "hofmann-fig5.csv").query("cell == 'All'").set_index("method")
    assert task.completion_rate.min() > 50 and task.overshoots["Bayes"] < task.overshoots["MAV"]
    assert pd.read_csv(tmp_path / "amor-fig8.csv")[list(gestures.METHODS)].max(axis=None) < 50


def test_lda_matches_the_baseline_measured_for_the_real_set(data_dir):
    files = data.gesture_sets(data_dir / "surface", quick=False)["unb"]
    errors = [gestures.identify(file, "LDA", False, False, "pica").error for file in files]
    assert np.mean(errors) == pytest.approx(8.2, abs=0.05)


def test_real_force_and_angles_are_scored(data_dir):
    (force,), (angles,) = (
        data.find(data_dir / "surface", keys) for keys in (recordings.FORCE_KEYS, recordings.ANGLE_KEYS)
    )
    r2 = {row["Filter"]: row["R² with force"] for row in recordings.force_scores(force)}
    assert r2["Bayes"] > max(r2["MAV, 140 ms"], r2["RMS, 140 ms"]) > 0.5
    assert recordings.angle_scores(angles, "Bayes")["R² of angle 0, one DoF"] > 0.3
