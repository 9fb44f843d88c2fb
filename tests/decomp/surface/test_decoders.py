"""Synergies, features, classifiers and proportional control, and their place in scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline

from decomp import surface
from decomp.surface.pica import truncated_moments
from simemg.surface import forearm_synergies, modulate, simulate_gestures

TRUE = forearm_synergies(6)[2:]
GESTURES = simulate_gestures(combined=False, n_repetitions=3, duration_s=1.5, fs=1000)
WINDOWS = surface.Windows(1000).push(GESTURES.emg)
RMS = WINDOWS.std(axis=2)
LABELS = np.array(GESTURES.class_names)[GESTURES.label[::250]]
TRAIN = GESTURES.repetition[::250] < 2


def classifier(constraint="mind", **options):
    return surface.SynergyClassifier(
        surface.ParticleFilter(constraint=constraint, n_particles=200), **options
    )


@pytest.mark.parametrize("method", ["pica", "nmf"])
def test_the_vaf_finds_the_number_of_synergies_and_they_are_the_true_ones(method):
    rng = np.random.default_rng(0)
    rows = np.abs(
        rng.exponential(size=(300, 4)) * (rng.random((300, 4)) < 0.6) @ TRUE + rng.normal(0, 0.02, (300, 8))
    )
    model = surface.Synergies(method=method).fit(rows)
    assert model.n_synergies_ == 4 and surface.Synergies(3, method=method).fit(rows).vaf_ < 0.99
    assert ((model.components_ @ TRUE.T).max(axis=0) / np.linalg.norm(TRUE, axis=1)).min() > 0.99
    activations = model.transform(rows)
    assert activations.min() >= 0 and model.components_.min() >= 0
    assert model.vaf_ == pytest.approx(
        1 - np.sum((model.inverse_transform(activations) - rows) ** 2) / np.sum(rows**2)
    )


@pytest.mark.parametrize("method", ["pica", "nmf"])
def test_more_synergies_than_the_data_hold_do_no_harm(method):
    assert surface.Synergies(3, method=method).fit(np.tile([1.0, 0, 2], (9, 1))).vaf_ > 0.9999


@pytest.mark.parametrize("z", [-50.0, -29.0, -3.0, 0.0, 2.0, 7.0])
def test_truncated_moments(z):
    np.testing.assert_allclose(truncated_moments(z), stats.truncnorm.stats(-z, np.inf, loc=z), rtol=5e-3)


@given(st.lists(st.integers(0, 100), max_size=6), st.integers(1, 30), st.integers(1, 30))
def test_windows_do_not_depend_on_the_chunks(cuts, length, step):
    signal = np.arange(200.0).reshape(100, 2)
    cutter = surface.Windows(1000, length, step)
    joined = np.concatenate([cutter.push(chunk) for chunk in np.split(signal, sorted(cuts))])
    np.testing.assert_array_equal(joined, [signal[at : at + length].T for at in range(0, 101 - length, step)])


def test_features_have_their_textbook_values():
    window = np.array([[[1, 3, -1, -3, 2, -2]]], np.int8) + 100
    found = surface.WindowFeatures(["rms", "mav", "wl", "zc", "ssc"]).fit_transform(window)
    np.testing.assert_allclose(found, [[np.sqrt(28 / 6), 2, 17 / 5, 3 / 5, 3 / 4]])
    expected = linalg.logm(np.cov(WINDOWS[10], bias=True))[np.triu_indices(8)]
    np.testing.assert_allclose(
        surface.WindowFeatures("log_cov").fit_transform(WINDOWS)[10], expected, atol=1e-3
    )


@pytest.mark.parametrize("constraint", ["prudent", "mind"])
def test_the_filters_alone_identify_held_out_movements(constraint):
    model = classifier(constraint).fit(RMS[TRAIN], LABELS[TRAIN])
    assert model.rest_label_ == "rest"
    assert model.score(RMS[~TRAIN], LABELS[~TRAIN]) > 0.9


def test_rest_is_told_by_size_and_only_where_there_is_one():
    model = classifier().fit(RMS, LABELS)
    flexion = RMS[LABELS == "flexion"][:3]
    assert (
        model.predict(np.r_[flexion, flexion / 100, 0 * flexion]).tolist() == ["flexion"] * 3 + ["rest"] * 6
    )
    moving = LABELS != "rest"
    equal = RMS[moving] / np.linalg.norm(RMS[moving], axis=1, keepdims=True)
    sizes = np.random.default_rng(0).uniform(1, 2, (len(equal), 1))
    assert classifier().fit(equal * sizes, LABELS[moving]).rest_label_ is None
    assert classifier().fit(RMS * moving[:, None], LABELS).predict(np.zeros((1, 8))) == ["rest"]
    with pytest.raises(ValueError, match="rest_label 'idle' is not among"):
        classifier(rest_label="idle").fit(RMS, LABELS)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_fusion_runs_from_lda_alone_to_the_filters_alone(n_classes):
    labels = np.random.default_rng(0).integers(n_classes, size=len(RMS))  # At random, so that the two differ.
    cosine = classifier(rest_label=None).fit(RMS, labels)
    lda = surface.lda_classifier("mav", shrinkage=0.01).fit(WINDOWS, labels)
    fused = surface.FusedClassifier("mav", tracker=cosine.tracker).fit(WINDOWS, labels)
    assert np.mean(lda.predict(WINDOWS) == cosine.predict(RMS)) < 0.9
    np.testing.assert_array_equal(fused.set_params(weight=0).predict(WINDOWS), lda.predict(WINDOWS))
    np.testing.assert_array_equal(fused.set_params(weight=1e9).predict(WINDOWS), cosine.predict(RMS))


def test_dofs_calibrated_alone_are_decoded_together():
    def amplitudes(cues):
        return np.maximum(np.repeat(cues, 2, axis=1) * [1, -1, 1, -1], 0) * [1, 3, 0.5, 2] @ TRUE

    cues = np.concatenate([np.outer(np.linspace(-1, 1, 41), dof) for dof in np.eye(2)])
    model = surface.DofNMF().fit(amplitudes(cues), cues)
    together = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    np.testing.assert_allclose(model.predict(amplitudes(together)), together, atol=0.02)
    assert surface.DofNMF().fit(amplitudes(cues[:41]), cues[:41, 0]).predict(amplitudes(together)).shape == (
        50,
    )
    with pytest.raises(ValueError, match="DoF 1 must move alone in both directions"):
        surface.DofNMF().fit(amplitudes(cues[:61]), cues[:61])


def pipelines():
    cues = np.repeat([[1, 0], [-1, 0], [0, 1], [0, -1], [0, 0]], 300, axis=0)
    emg = modulate(np.repeat(np.r_[TRUE, np.full((1, 8), 0.03)], 300, axis=0), 500)
    return [
        (make_pipeline(surface.BayesAmplitude(500), surface.DofNMF()), emg, cues),
        (
            make_pipeline(
                surface.MovingAmplitude(500), "passthrough", surface.Synergies(2), surface.DofNMF()
            ),
            emg,
            cues[:, 0],
        ),
        (make_pipeline(surface.WindowFeatures(), classifier()), WINDOWS, LABELS),
        (surface.lda_classifier(), WINDOWS, LABELS),
        (make_pipeline(surface.FusedClassifier(tracker=surface.Synergies(1))), WINDOWS, LABELS),
        (surface.lda_classifier(["log_cov", "log_wl"], shrinkage=0.1), WINDOWS, LABELS),
    ]


@pytest.mark.parametrize(("model", "X", "y"), pipelines())
def test_pipelines_clone_pickle_and_stream(model, X, y):
    fitted = pickle.loads(pickle.dumps(clone(model).fit(X, y)))
    assert fitted.score(X, y) > (0.4 if "synergies" in model.named_steps else 0.8)
    running = surface.stream(fitted)
    joined = np.concatenate([running.push(chunk) for chunk in np.split(X, [0, 1, 8, 8, 50])])
    whole = fitted.predict(X)
    assert np.allclose(joined, whole) if whole.dtype.kind == "f" else joined.tolist() == whole.tolist()
    with pytest.raises(NotFittedError):
        surface.stream(model).push(X)


def test_a_grid_search_reaches_the_nested_settings():
    grid = {"tracker__process_sd": [1e-9, 0.2]}
    search = GridSearchCV(classifier("mind"), grid, cv=LeaveOneGroupOut(), error_score="raise")
    assert search.fit(RMS, LABELS, groups=TRAIN).best_params_ == {"tracker__process_sd": 0.2}


def test_data_frames_keep_their_column_names():
    table = pd.DataFrame(GESTURES.emg[:500, :2], columns=["flexor", "extensor"])
    assert list(surface.BayesAmplitude(1000).set_output(transform="pandas").fit_transform(table)) == list(
        table
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: surface.Synergies().fit(GESTURES.emg), "not the raw signal"),
        (lambda: surface.Synergies(9).fit(RMS), "n_synergies .* 1 to 8"),
        (lambda: surface.WindowFeatures().fit(GESTURES.emg), "as Windows cuts them"),
        (lambda: surface.WindowFeatures("rsm").fit(WINDOWS), "one of 'rms'"),
        (lambda: surface.WindowFeatures().fit(WINDOWS * np.nan), "Window 0 holds NaN"),
        (lambda: surface.stream(classifier().fit(RMS, LABELS)).push(RMS[:, :3]), "8 channels"),
        (lambda: surface.stream(3), "fitted estimator"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
