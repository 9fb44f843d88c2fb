"""The measures of trains, against closed forms, the simulator's neurons and openhdemg."""

import json
import os
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import decomp
from decomp import analysis
from decomp.analysis.firing import smoothed
from decomp.data.recording import Recording
from decomp.quality import assess
from simemg import muscle

CLOCK = np.arange(0, 20, 0.001)
TRIANGLE = np.interp(CLOCK, [1, 10, 19], [0, 1, 0])
EVERY = analysis.rates, analysis.discharge, analysis.delta_f, analysis.coherence, analysis.synchrony


def train(rate_hz, start, end):
    phase = np.cumsum(rate_hz * (start <= CLOCK) * (end >= CLOCK)) / 1000
    return np.r_[start, np.interp(np.arange(1, phase[-1]), phase, CLOCK + 0.001)]


@pytest.fixture(scope="module")
def ramp(of_trains):
    sim = muscle.simulate(0.3, profile="ramp", n_units=30, fs=2048.0)
    result = of_trains(sim.spike_times_s, 20.0)
    return sim, analysis.with_force(result, 300 * sim.force + 7, mvc=300, rest=7)


def test_thresholds_and_the_onion_skin_are_the_simulated_ones(ramp):
    sim, result = ramp
    table = analysis.discharge(result).dropna()
    truth = [100 * sim.force[sim.spikes[unit][0]] for unit in table.unit]
    assert len(table) > 15
    np.testing.assert_allclose(table.recruitment_percent_mvc, truth, atol=1e-6)
    assert table.plateau_rate_hz.corr(table.recruitment_percent_mvc) < -0.9
    assert table.recruitment_rate_hz.mean() == pytest.approx(8, abs=0.7)
    assert analysis.plateau(result) == pytest.approx((7, 13), abs=0.9)
    # The model has no persistent inward current, and only a slight hysteresis.
    assert 0 < analysis.delta_f(result).delta_f_hz.mean() < 1


def test_a_smoothed_rate_does_not_sag_at_the_ends():
    times_s = train(6 + CLOCK, 2, 8)
    np.testing.assert_allclose(smoothed(times_s, times_s), 6 + times_s, atol=0.03)
    assert np.isnan(smoothed(times_s, np.array([1.9, 8.1]))).all()


def test_delta_f_is_the_fall_of_the_control_rate_for_valid_pairs(of_trains):
    rising, falling = 6 + 10 * TRIANGLE, 16 - 8 * TRIANGLE
    trains = [train(rising, 2, 18.5), train(rising - 3, 6, 17), train(rising, 2.5, 18), train(falling, 7, 12)]
    result = of_trains(trains, 20.0, start_s=100.0)
    pairs = analysis.delta_f(result)
    assert list(zip(pairs.control, pairs.test, strict=True)) == [(0, 1), (2, 1)]
    wanted = np.interp(6, CLOCK, rising) - np.interp(trains[1][-1], CLOCK, rising)
    np.testing.assert_allclose(pairs.delta_f_hz, wanted, atol=0.05)
    assert len(analysis.delta_f(result, invalid=True)) == 6
    result.doubtful[1] = True
    assert analysis.delta_f(result).empty and len(analysis.delta_f(result, doubtful=True)) == 2


@pytest.mark.parametrize(
    ("change", "seen"),
    [
        (lambda result: result, (True, True)),
        (lambda result: result.excerpt(4 * 2048, 20 * 2048), (False, True)),
        (lambda result: result.excerpt(0, 7 * 2048), (True, False)),
        (lambda result: replace(result, unresolved=np.array([[2048, 6000]])), (False, True)),
        (lambda result: replace(result, unresolved=np.array([[2048, 4000], [18500, 30000]])), (True, False)),
        (lambda result: replace(result, moves=[6100, 18500]), (False, False)),
    ],
)
def test_an_edge_is_no_recruitment(of_trains, change, seen):
    result = change(of_trains([np.arange(3, 9.01, 0.1)], 20.0))
    row, unit = analysis.discharge(result).iloc[0], assess(result).units.iloc[0]
    wanted = np.where(seen, [3, 9], np.nan)
    np.testing.assert_allclose([row.recruitment_s, row.derecruitment_s], wanted, atol=1e-3)
    np.testing.assert_allclose(
        [row.recruitment_rate_hz, row.derecruitment_rate_hz], 10 + 0 * wanted, rtol=0.01
    )
    assert 3 <= unit.first_discharge_s < unit.last_discharge_s <= 9


def test_no_rate_is_drawn_across_an_unresolved_stretch(of_trains):
    times_s = np.r_[np.arange(3, 5, 0.1), np.arange(5.2, 9, 0.1)]
    table = analysis.rates(of_trains([times_s], 20.0, unresolved=np.array([[10100, 10600]])))
    assert not table.time_s.between(4.95, 5.15).any()
    np.testing.assert_allclose(table.rate_hz, 10, rtol=0.01)


def pool(shared_hz, seed):
    rng, wave = np.random.default_rng(seed), np.sin(2 * np.pi * 21 * CLOCK)
    noise = (np.repeat(rng.normal(0, 2, 200), 100) for _ in range(12))
    return [train(rng.uniform(9, 13) + shared_hz * wave + own, rng.uniform(0, 0.1), 20) for own in noise]


def test_coherence_finds_a_shared_rhythm_and_keeps_its_limit(of_trains):
    table = analysis.coherence(of_trains(pool(8, 0), 20.0, unresolved=np.array([[5000, 7000]])))
    peak = table.loc[table.coherence.idxmax()]
    assert (peak.frequency_hz, peak.segments, peak.group_size) == (21, 18, 6)
    assert peak.coherence > 2 * peak.limit == pytest.approx(2 * (1 - 0.05 ** (1 / 17)))
    alone = pd.concat(analysis.coherence(of_trains(pool(0, seed)[:2], 20.0)) for seed in range(8))
    assert 0.02 < np.mean(alone.coherence > alone.limit) < 0.08


def test_synchrony_counts_the_extra_coincidences(of_trains):
    rng = np.random.default_rng(0)
    a, b, c = (np.cumsum(rng.normal(0.1, 0.02, 2000)) for _ in range(3))
    lags = a[np.abs(b[:, None] - a).argmin(axis=1)] - b
    pulled = (np.abs(lags) > 0.0055) & (np.abs(lags) < 0.012)
    table = analysis.synchrony(of_trains([a, b + pulled * lags, c], 210.0))
    assert table.cis_hz[0] == pytest.approx(pulled.sum() / 200, rel=0.2)
    assert table.p[0] < 1e-9 and table.k_prime[0] > 1.8
    np.testing.assert_allclose(table.k_prime[1:], 1, atol=0.2)


@pytest.mark.parametrize("trains", [[], [[]], [[1.0], [2.0, 2.1]]])
def test_too_little_gives_empty_tables(of_trains, trains):
    result = analysis.with_force(of_trains(trains, 3.0), np.full(6144, np.nan), mvc=1)
    assert [len(make(result)) for make in EVERY if make is not analysis.discharge] == [0] * 4
    assert analysis.discharge(result).recruitment_rate_hz.isna().all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rest_and_the_maximum_are_read_from_recordings(of_trains, sign):
    rng, effort = np.random.default_rng(0), np.interp(np.arange(40960) / 2048, [1, 10, 19], [0, 1, 0])
    result = of_trains([train(10, 5.5, 14.5)], 20.0, signal=rng.normal(0, 0.05 + effort))
    maximal = Recording(41 + sign * np.interp(np.arange(600), [100, 200, 400, 500], [0, 200, 200, 0]), 100.0)
    found = analysis.with_force(result, 40 + sign * 60 * effort + rng.normal(0, 0.05, 40960), mvc=maximal)
    assert (found.mvc, found.rest) == pytest.approx((sign * 200, 40), abs=0.05) and not found.warnings
    assert assess(replace(found, signal=None)).units.recruitment_percent_mvc[0] == pytest.approx(15, abs=0.2)
    steady = analysis.with_force(replace(result, signal=rng.normal(size=40960)), 60 + effort, mvc=20)
    assert steady.rest == 0 and "no rest" in steady.warnings[0] and "same unit" in steady.warnings[1]


def test_bad_arguments_name_their_cause(ramp):
    for call, words in [
        (lambda result: analysis.with_force(result, np.ones(500)), "lasts 0.244141 s"),
        (lambda result: analysis.with_force(result, mvc=0), "maximal force"),
        (lambda result: analysis.discharge(result, plateau_s=(30, 40)), "within 0 to 20 s"),
        (lambda result: analysis.coherence(result, group_size=50), "group_size"),
        (lambda result: analysis.rates(result.spikes), "takes the Result"),
    ]:
        with pytest.raises(ValueError, match=words):
            call(ramp[1])


def test_a_saved_result_has_its_tables_its_maximum_and_its_marks(ramp, tmp_path):
    replace(ramp[1], unresolved=np.array([[20480, 22528]]), moves=[40000]).save(tmp_path)
    reopened, page = decomp.load(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert (reopened.mvc, reopened.rest) == (300, 7)
    for make in EVERY:
        saved = pd.read_csv(tmp_path / f"{make.__name__}.csv")
        pd.testing.assert_frame_equal(saved, make(reopened), check_dtype=False, rtol=1e-5, atol=1e-6)
    for words in ("Motor control", "Too dense to decompose</dt><dd>10.0 to 11.0 s", "moved</dt><dd>19.5 s"):
        assert words in page


_OPENHDEMG = """
import json, sys, numpy as np, pandas as pd, openhdemg.library as emg
given = np.load(sys.argv[1])
pulses = [given["sample"][given["unit"] == k] for k in range(len(given["smooth"]))]
file = {"MUPULSES": pulses, "NUMBER_OF_MUS": len(pulses), "FSAMP": 2048.0, "SOURCE": "CUSTOMCSV",
        "REF_SIGNAL": pd.DataFrame(given["force"]), "EMG_LENGTH": len(given["force"])}
file["BINARY_MUS_FIRING"] = pd.DataFrame(
    {k: np.bincount(own, minlength=file["EMG_LENGTH"]) for k, own in enumerate(pulses)})
pairs = emg.compute_deltaf(file, list(given["smooth"]), average_method="all")
print(json.dumps([emg.compute_thresholds(file, type_="rel", mvc=1).values.tolist(),
    emg.compute_dr(file, event_="rec_derec")[["DR_rec", "DR_derec"]].values.tolist(),
    [[*map(int, pair), value] for pair, value in pairs.dropna().values]]))
"""


def test_openhdemg_agrees_on_a_real_trial(of_trains, data_dir, tmp_path):
    if not (python := os.environ.get("SIMEMG_OPENHDEMG")):
        pytest.skip("SIMEMG_OPENHDEMG is not set: it names a Python that has openhdemg")
    real = np.load(data_dir / "arrays/pool_30.npz")
    trains = [real["sample"][real["unit"] == unit] / 2048 for unit in np.unique(real["unit"])]
    trains = [own for own in trains if np.diff(own).max() < 0.35][::6]
    force, clock = (
        30 * (real["force"] - real["force"].min()) / np.ptp(real["force"]),
        np.arange(len(real["force"])) / 2048,
    )
    result = analysis.with_force(of_trains(trains, len(force) / 2048), force, mvc=100, rest=0)
    units = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    smooth = [smoothed(own, clock) for own in trains]
    np.savez(tmp_path / "a.npz", unit=units, sample=np.concatenate(result.spikes), force=force, smooth=smooth)
    done = subprocess.run(
        [python, "-c", _OPENHDEMG, tmp_path / "a.npz"], capture_output=True, text=True, check=True
    )
    thresholds, rates_hz, pairs = json.loads(done.stdout.splitlines()[-1])
    table, ours = (
        analysis.discharge(result),
        analysis.delta_f(result).set_index(["control", "test"]).delta_f_hz,
    )
    np.testing.assert_allclose(
        table[["recruitment_percent_mvc", "derecruitment_percent_mvc"]], thresholds, atol=1e-6
    )
    np.testing.assert_allclose(table[["recruitment_rate_hz", "derecruitment_rate_hz"]], rates_hz, rtol=1e-6)
    theirs = {pair: value for a, b, value in pairs for pair in ((a, b), (b, a))}  # It lists them unordered.
    shared = [pair for pair in ours.index if pair in theirs]
    assert len(shared) >= max(5, 0.9 * len(ours))
    # It takes the control's rate at the test unit's second discharge, and we at its first.
    rises = [np.diff(smoothed(trains[control], trains[test][:2]))[0] for control, test in shared]
    np.testing.assert_allclose(ours[shared] + rises, [theirs[pair] for pair in shared], atol=0.05)
