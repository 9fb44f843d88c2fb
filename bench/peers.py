"""Other people's methods as engines, given the same signals and templates as ours."""

import contextlib
import io
import json
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

if find_spec("spikeinterface") is None:
    raise ImportError("The peers need the extra 'peers': pip install \".[peers]\" in a checkout.")

Floats = NDArray[np.float64]
Trains = list[NDArray[np.int64]]

_MUNIVERSE = "_muniverse"  # a name of our own, which leaves a user's `import muniverse` as it is


def wobble(
    signal: Floats, fs: float, templates: Floats | None, *, threshold: float, **options: Any
) -> Trains:
    """Match greedily. `threshold` is the least fall in squared error, in noise variances."""
    # One channel has rank 1. Fixed amplitudes and no upsampling are both the quickest and the best here.
    fixed = {"approx_rank": 1, "amplitude_variance": 0, "jitter_factor": 1}
    return _match("wobble", signal, fs, templates, {"parameters": fixed | options | {"threshold": threshold}})


def circus_omp(
    signal: Floats, fs: float, templates: Floats | None, *, threshold: float, **options: Any
) -> Trains:
    """Match by orthogonal pursuit. `threshold` is the least amplitude, as a share of the template's."""
    return _match(
        "circus-omp", signal, fs, templates, {"rank": 1, "amplitudes": [threshold, np.inf]} | options
    )


def mountainsort5(
    signal: Floats,
    fs: float,
    templates: Floats | None,
    *,
    threshold: float,
    highpass_hz: float,
    radius_ms: float,
    **options: Any,
) -> Trains:
    """Sort blindly, by MountainSort5's scheme 2. `threshold` is in noise SDs. Templates are not used.

    Peaks within `radius_ms` of a larger one are taken for its lobes.
    """
    from scipy.signal import butter, sosfiltfilt
    from spikeinterface.core import NumpyRecording

    if find_spec("mountainsort5") is None:
        raise ValueError("mountainsort5 needs the extra 'peers': pip install \".[peers]\" in a checkout.")
    import mountainsort5 as ms5

    passed = sosfiltfilt(butter(2, highpass_hz, "highpass", fs=fs, output="sos"), np.nan_to_num(signal).T)
    rows = np.array([row / (noise_sd(row, fs) or 1.0) for row in np.atleast_2d(passed)], np.float32)
    recording = NumpyRecording(np.ascontiguousarray(rows.T), fs)
    recording.set_dummy_probe_from_locations(np.outer(np.arange(len(rows)), [0.0, 1.0]))
    half = round(0.002 * fs)
    settings = {
        "phase1_detect_channel_radius": None,
        "detect_channel_radius": None,
        "phase1_detect_threshold": threshold,
        "detect_threshold": threshold,
        "phase1_npca_per_channel": max(10 // len(rows), 3),
        "phase1_detect_time_radius_msec": radius_ms,
        "detect_time_radius_msec": radius_ms,
        "detect_sign": -1,
        "snippet_T1": half,
        "snippet_T2": half,
    }
    with contextlib.redirect_stdout(io.StringIO()):
        sorting = ms5.sorting_scheme2(
            recording, sorting_parameters=ms5.Scheme2SortingParameters(**settings | options)
        )
    return [sorting.get_unit_spike_train(unit) for unit in sorting.unit_ids]


def cbss(signal: Floats, fs: float, templates: Floats | None, **options: Any) -> Trains:
    """Separate an array's units blindly, by MUniverse's CBSS with its shipped settings.

    Those are for the skin. At 10 kHz or more, the band is 100 to 4,400 Hz instead, as inside a muscle.
    `options` replace keys of its ``algorithmConfig``. Templates are not used.
    """
    if signal.ndim < 2:
        raise ValueError("cbss needs several channels: use electrode=array or electrode=grid.")
    config = json.loads((muniverse_folder() / "configs" / "cbss.json").read_text("utf-8"))
    if unknown := sorted(set(options) - set(config["algorithmConfig"])):
        raise ValueError(f"cbss has no option '{unknown[0]}'.")
    for step in config["preProcessingConfig"]:
        if step["step"] == "bandpass" and fs >= 10_000:
            step |= {"high_pass": 100, "low_pass": 4400}
    before, separation, after = (
        import_module(f"{_MUNIVERSE}.algorithms.{name}")
        for name in ("pre_processing", "cbss", "post_processing")
    )
    with contextlib.redirect_stdout(io.StringIO()):
        passed, _ = before.PreProcessEMG(steps=config["preProcessingConfig"]).pre_process(
            data=np.nan_to_num(signal).T, fsamp=fs
        )
        model = separation.FastIcaCBSS(config=SimpleNamespace(**config["algorithmConfig"] | options))
        spikes, sources, scores = model.fit_predict(sig=passed, fsamp=fs)
        spikes, *_ = after.PostProcessSpikes(steps=config["postProcessingConfig"]).post_process(
            spikes=spikes, fsamp=fs, scores=scores, sources=sources
        )
    return [np.sort(own["sample"].to_numpy(np.int64)) for _, own in spikes.groupby("unit_id")]


def muniverse_folder() -> Path:
    """Return MUniverse's folder, made importable without its ``__init__`` files, which need torch."""
    spec = find_spec("muniverse")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    if folder is None or not (folder / "configs" / "cbss.json").is_file():
        raise ValueError("cbss needs MUniverse (GPL-3.0): pip install --no-deps muniverse-emg==0.1.4")
    for name, path in ((_MUNIVERSE, folder), (f"{_MUNIVERSE}.algorithms", folder / "algorithms")):
        sys.modules.setdefault(name, ModuleType(name)).__path__ = [str(path)]
    return folder


def noise_sd(signal: Floats, fs: float) -> float:
    """Estimate the noise from the quietest tenth of the 10 ms windows, as the peers may not see the truth."""
    from scipy.special import chdtri

    size = round(0.01 * fs)
    energies = np.square(signal[: len(signal) // size * size]).reshape(-1, size).sum(axis=1)
    return float(np.sqrt(np.quantile(energies, 0.1) / chdtri(size, 0.9)))


def _match(
    method: str, signal: Floats, fs: float, templates: Floats | None, options: dict[str, Any]
) -> Trains:
    from probeinterface import generate_linear_probe
    from spikeinterface.core import NumpyRecording, Templates
    from spikeinterface.sortingcomponents.matching import find_spikes_from_templates

    if templates is None:
        raise ValueError(f"{method} cannot learn templates: use templates=rough or templates=true.")
    if signal.ndim > 1:
        raise ValueError(f"{method} is set up for one channel here.")
    scale = noise_sd(signal, fs)
    if scale == 0:
        raise ValueError(f"{method} needs noise to set its threshold: lower snr_db.")
    n_units, middle = len(templates), templates.shape[1] // 2
    needle = generate_linear_probe(num_elec=1)
    needle.set_device_channel_indices([0])
    recording = NumpyRecording((signal / scale).astype(np.float32)[:, np.newaxis], fs)
    found = find_spikes_from_templates(
        # Some versions of set_probe return a copy, and others work in place.
        recording.set_probe(needle) or recording,
        Templates(
            (templates / scale).astype(np.float32)[..., np.newaxis],
            sampling_frequency=fs,
            nbefore=middle,
            is_in_uV=False,
            sparsity_mask=np.full((n_units, 1), True),
            probe=needle,
        ),
        method=method,
        method_kwargs=options,
        job_kwargs={"n_jobs": 1, "progress_bar": False},
    )
    to_anchor = np.abs(templates).argmax(axis=1) - middle
    return [
        found["sample_index"][found["cluster_index"] == unit] + to_anchor[unit] for unit in range(n_units)
    ]
