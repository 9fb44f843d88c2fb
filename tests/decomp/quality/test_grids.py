"""What is measured on a surface grid: its band, and the scores of blind source separation."""

import gzip
import json
import runpy
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

from decomp.condition.pulses import pulse_to_noise_db, pulse_trains, scores, silhouette
from decomp.quality import assess
from decomp.quality.band import band_passed, choose_filter

NOTHING = np.empty((0, 2))


@pytest.fixture(scope="module")
def quality(grid):
    return assess(grid)


def test_the_band_follows_the_muaps_and_not_the_rate(grid):
    faster = replace(grid, fs=5 * grid.fs, templates=resample_poly(grid.templates, 5, 1, axis=1))
    assert choose_filter(faster)[:3] == (2048, 5, (20, 500))
    assert choose_filter(replace(grid, fs=5 * grid.fs)).hz == (250, 5120)


def test_surface_muaps_keep_their_size_and_get_no_needle_measures(grid, quality):
    noise_sd = 10 * np.sqrt(480 / 1024)
    np.testing.assert_allclose(
        quality.units.snr_db, 20 * np.log10(np.array([300, 200, 100]) / noise_sd), atol=1.5
    )
    np.testing.assert_allclose(quality.units.amplitude, np.ptp(grid.templates, axis=1).max(axis=1), rtol=0.1)
    assert quality.units[["duration_ms", "phases", "size_index", "jiggle_percent"]].isna().all(axis=None)
    assert quality.units.unmeasurable_reason.str.contains("surface").all()


def test_the_pulse_train_is_that_of_the_extended_whitened_channels(grid):
    signal, copies = grid.signal[:, [1, 5, 9]], 64
    ((pulses, spikes),) = pulse_trains(signal.astype(np.float32), grid.fs, grid.spikes[1:2])
    extended = np.hstack([np.pad(signal, [(lag, copies - lag), (0, 0)]) for lag in range(copies)])
    covariance = extended.T @ extended
    covariance += np.linalg.eigvalsh(covariance)[: 3 * copies // 2].mean() * np.eye(3 * copies)

    def likeness(delay):
        source = extended @ np.linalg.solve(covariance, extended[grid.spikes[1] + delay].mean(axis=0))
        return np.corrcoef(pulses, (source * np.abs(source))[delay : delay + len(signal)])[0, 1]

    assert max(map(likeness, range(copies))) > 0.9999
    assert np.abs(spikes - grid.spikes[1]).max() <= 1


def test_both_scores_have_their_closed_form():
    pulses, spikes = np.tile(np.float32([0.1, -0.5]), 2000), np.arange(100, 4000, 200)
    pulses[spikes], pulses[spikes + 2], pulses[:50] = np.tile([1, 3], 10), 0.7, 0.1
    assert pulse_to_noise_db(pulses, spikes, 2048) == pytest.approx(10 * np.log10(5 / 0.1**2))
    assert silhouette(pulses, spikes, 2048) == pytest.approx(1 - 1 / (1 + 1.9**2))


def test_the_silhouette_is_that_of_muniverse(grid):
    if not (spec := find_spec("muniverse")):
        pytest.skip("MUniverse is not installed")
    peer = runpy.run_path(str(Path(spec.origin).parent / "evaluation/evaluate.py"))["pseudo_sil_score"]
    for pulses, spikes in pulse_trains(
        grid.signal.astype(np.float32), grid.fs, [grid.spikes[2], grid.spikes[2][::2]]
    ):
        theirs = peer(np.sign(pulses) * np.sqrt(np.abs(pulses)), spikes, grid.fs)[0]
        assert silhouette(pulses, spikes, grid.fs) == pytest.approx(theirs, abs=1e-5)


def test_a_real_grid_scores_as_in_the_software_that_decomposed_it(grid, data_dir):
    real, chosen = np.load(data_dir / "arrays/vl_grid64.npz"), choose_filter(grid)
    signal = np.column_stack([band_passed(own, NOTHING, chosen) for own in real["counts"].T])
    found = scores(signal, 2048, [real["sample"][real["unit"] == unit] for unit in range(5)])
    # By openhdemg's compute_pnr and MUniverse's pseudo_sil_score, on the sources that OT BioLab stored.
    np.testing.assert_allclose(found[:, 0], [27.3, 33.5, 29.4, 26.9, 28.5], atol=3.5)
    np.testing.assert_allclose(found[:, 1], [0.863, 0.953, 0.909, 0.887, 0.910], atol=0.03)


def test_false_spikes_lower_the_scores_and_too_few_leave_them_blank(grid, quality):
    spikes = [grid.spikes[0][:19], np.sort(np.r_[grid.spikes[1], grid.spikes[1][::2] + 90]), grid.spikes[2]]
    signal = grid.signal.copy()
    signal[:, 3], signal[4000:4200] = np.nan, np.nan
    units = assess(replace(grid, signal=signal, spikes=spikes)).units[["pnr_db", "silhouette"]]
    assert (quality.units.pnr_db > 30).all() and (quality.units.silhouette > 0.9).all()
    assert units.loc[0].isna().all() and units.silhouette[1] < 0.8 < 0.9 < units.silhouette[2]
    assert assess(replace(grid, signal=None)).units.pnr_db.isna().all()


def test_the_table_and_the_export_hold_the_scores(grid, quality, tmp_path):
    replace(grid, layout_mm=grid.layout_mm / 2).save(tmp_path, export="openhdemg")
    file = json.loads(gzip.decompress((tmp_path / "openhdemg.json").read_bytes()))
    extras, table = json.loads(file["EXTRAS"]), pd.read_csv(tmp_path / "openhdemg.csv").filter(like="EXTRAS")
    assert (extras["columns"], file["IED"]) == (["name", "pnr_db", "silhouette"], "4.0")
    for found in (
        np.array(extras["data"])[:, 1:],
        table[:3],
        pd.read_csv(tmp_path / "units.csv")[extras["columns"][1:]],
    ):
        np.testing.assert_allclose(found, quality.units[["pnr_db", "silhouette"]], atol=1e-3)
