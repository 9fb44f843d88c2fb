"""One verdict, with its reasons; and the cause when nothing is found."""

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from decomp.data.rhythm import rhythm
from decomp.quality import assess
from decomp.quality.verdict import false_share, reasons

RNG = np.random.default_rng(0)
ONE, OTHER = np.cumsum(0.1 * RNG.lognormal(0, 0.15, (2, 120)), axis=1)


def why(*trains, learnt=True, accuracy=1.0):
    count = len(trains)
    return reasons(list(trains), np.full(count, accuracy), np.full(count, learnt), np.zeros(count, bool))


@pytest.mark.parametrize(
    ("trains", "words"),
    [
        ([ONE[:5]], "too few spikes"),
        ([np.cumsum(RNG.exponential(0.07, 150))], "no pattern"),
        ([ONE, ONE[::2] + 0.02], "fixed lag from unit 0"),
        ([ONE[:70], ONE[70:]], "It and unit 0 make one train"),
        ([np.delete(ONE, slice(3, None, 4)), ONE[3::4]], "It and unit 0 make one train"),
    ],
)
def test_a_learnt_unit_is_doubted_for_its_train_and_a_given_one_is_not(trains, words):
    assert words in why(*trains)[-1]
    assert why(*trains, learnt=False)[-1] is None


def test_steady_and_sporadic_units_are_trusted_until_their_accuracy_is_low():
    assert why(ONE, OTHER, np.cumsum(0.05 + RNG.exponential(0.7, 15))) == [None] * 3
    assert why(ONE, accuracy=0.899) == ["Its estimated accuracy is only 89 %."]


def test_the_result_the_tables_and_the_report_agree(tmp_path):
    sim = simemg.simulate(8, 5.0, snr_db=0.0, recruitment="all")
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, bystanders=False)
    result.save(tmp_path / "run")
    table, page = pd.read_csv(tmp_path / "run/units.csv"), (tmp_path / "run/report.html").read_text("utf-8")
    assert 0 < result.doubtful.sum() < 8
    for marks in (
        assess(result).units.doubtful,
        table.doubtful,
        table.reason.notna(),
        decomp.load(tmp_path / "run").doubtful,
    ):
        np.testing.assert_array_equal(marks, result.doubtful)
    assert [
        f"<strong>Unit {unit}.</strong> {reason}" in page for unit, reason in enumerate(table.reason)
    ] == list(result.doubtful)


def unlike_potentials():
    signal = RNG.normal(size=50_000)
    for start in RNG.integers(49_900, size=3000):
        signal[start : start + 40] += RNG.lognormal(2, 0.7) * RNG.normal(size=40) * np.hanning(40)
    return signal


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (np.full(20_000, 3.0), "is flat"),
        (RNG.normal(size=50_000), "noise alone"),
        (np.cumsum(RNG.normal(size=50_000)), "noise alone"),
        (simemg.simulate(2, 0.2, recruitment="all").signal, "too short"),
        (unlike_potentials(), "too dense"),
    ],
    ids=["flat", "white", "brown", "short", "dense"],
)
def test_no_units_comes_with_its_cause(signal, cause):
    with pytest.warns(decomp.RecordingWarning) as caught:
        result = decomp.decompose(signal, 5000.0)
    assert not result.spikes
    assert result.warnings[-1].startswith("No motor units were found") and cause in result.warnings[-1]
    assert str(caught[-1].message) == result.warnings[-1]


@pytest.mark.parametrize(
    ("gain", "words"),
    [(10, "(9|10|11) times too large"), (0.1, "(9|10|11) times too small"), (5, "5 times too large")],
)
@pytest.mark.filterwarnings("ignore:An artefact")
def test_templates_of_the_wrong_scale_are_named(gain, words):
    sim = simemg.simulate(6, 5.0, recruitment="all")
    with pytest.warns(decomp.RecordingWarning, match=words):
        decomp.decompose(sim.signal, sim.fs, gain * sim.rough_templates)


@pytest.mark.parametrize("given", [[0], [5], [0, 1]], ids=str)
def test_some_templates_of_the_right_scale_are_not(given):
    sim = simemg.simulate(6, 5.0, snr_db=25.0, size_ratio=12.0, recruitment="all")
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates[given], bystanders=False)
    assert not any("scale" in message for message in result.warnings)


def test_a_nearly_silent_stretch_is_not_called_dense(data_dir):
    from decomp.io import read_recording
    from decomp.quality.causes import why_nothing

    record = read_recording(data_dir / "clinic/N2001A01BB01.hea")
    assert "mostly quiet" in why_nothing(record.signal[: round(3 * record.fs)], record.fs)


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_short_intervals_give_the_share_of_false_spikes_and_doublets_do_not(share):
    rng = np.random.default_rng(0)
    true = np.cumsum(rng.normal(0.1, 0.01, 800))
    train = np.sort(np.r_[true, true[::25] + 0.008, rng.uniform(0, 80, round(800 * share / (1 - share)))])
    assert false_share(train, rhythm(train)) == pytest.approx(share, abs=0.07)
    why = reasons([train], np.ones(1), np.ones(1, bool), np.zeros(1, bool))[0]
    assert ("too short" in (why or "")) == bool(share)
