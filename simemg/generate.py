"""`simulate`: check the options, then draw each ingredient from a random stream of its own."""

import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simemg import contacts as _array
from simemg import synthesis, trains
from simemg import troubles as _troubles
from simemg import waveforms as _waveforms
from simemg.checks import Floats, number, plain, span, whole
from simemg.firing import FiringLaw
from simemg.simulation import Simulation
from simemg.waveforms import BANK_FS, BANK_SIZE

MAX_SAMPLES = 200_000_000
MAX_SPIKES = 10_000_000

Range = float | Sequence[float]


class _Stream(enum.IntEnum):
    """Keys of the random streams. To change a value is to change every seeded signal."""

    SHAPES = 0
    LAW = 1
    TRAIN = 2
    RECRUITMENT = 3
    ROUGH = 4
    NOISE = 5
    VARIATION = 6
    DOUBLETS = 7
    BACKGROUND = 8
    HUM = 9
    CROWD = 10
    PATTERN = 11
    PARTS = 12
    FOREIGN = 13
    CONTACTS = 14
    SHARED = 15

    def rng(self, seed: int, unit: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self.value, unit)))


def simulate(
    n_units: int | None = None,
    duration_s: float = 20.0,
    fs: float = 5000.0,
    snr_db: float = 10.0,
    seed: int = 0,
    *,
    t0_ms: Range = (60.0, 90.0),
    beta: Range = (2.0, 6.0),
    refractory_ms: Range = 30.0,
    laws: Mapping[int, ArrayLike] | None = None,
    recruitment: str | Iterable[ArrayLike] = "ramp",
    recruitment_probability: float = 0.03,
    derecruitment_ms: float = 210.0,
    waveforms: ArrayLike | None = None,
    waveforms_fs: float | None = None,
    size_ratio: float = 4.0,
    rough_shift: int = 1,
    rough_noise: float = 0.2,
    amplitude_jitter: float = 0.0,
    subsample: bool = False,
    shape_drift: float = 0.0,
    noise_exponent: float = 0.0,
    noise_highpass_hz: float = 0.0,
    noise_modulation: float = 0.0,
    background_units: int = 0,
    background_db: float = -20.0,
    hum_db: float | None = None,
    hum_hz: float = 50.0,
    doublet_probability: float = 0.0,
    troubles: str | Sequence[str] | Mapping[str, float] | None = None,
    smallest_snr: float | None = None,
    channels: int = 1,
) -> Simulation:
    """Simulate needle or wire EMG. The defaults are the benchmark protocol, after Yu et al. (2019).

    Parameters
    ----------
    n_units : int, optional
        10 by default, and at most 32 from the bank. With `waveforms`, the first `n_units` of them, by default
        all.
    duration_s, fs : float
        Length, and sampling rate in Hz.
    snr_db : float
        Power of the whole clean signal over that of the Gaussian noise; ``inf`` for no noise.
        Background units and hum come on top.
    seed : int
    t0_ms, beta, refractory_ms : float or (float, float)
        The firing law: one value for all units, or a range from which each draws uniformly.
    laws : mapping, optional
        For any unit, rows of (time_s, t0_ms, beta) that replace its drawn law: see `FiringLaw`.
    recruitment : {"ramp", "all", "random"} or sequence
        A schedule has, for each unit, a pair (start_s, stop_s) or a list of pairs.
    recruitment_probability, derecruitment_ms : float
        For "random": the chance in each sample that an inactive unit is recruited (λ), and the silence
        after which an active one is derecruited (tI).
    waveforms : array_like, shape (units, samples), optional
        Used in place of the bank, in the order and at the sizes given. "fibres" draws model waveforms.
    waveforms_fs : float, optional
        Their rate, if it is not `fs`.
    size_ratio : float
        The norms of bank waveforms rise geometrically from 1 to this.
    rough_shift, rough_noise : int, float
        Rough templates are shifted by up to this many samples, with noise at this share of their RMS.
    amplitude_jitter : float
        Relative SD of each discharge's size.
    subsample : bool
        Let discharges fall between samples.
    shape_drift : float
        RMS change of a waveform in a second, relative to its norm. It levels off after about 5 s.
    noise_exponent, noise_highpass_hz : float
        Noise power falls as f^-exponent above 500 Hz; the corner of a high-pass on the noise, or 0.
    noise_modulation : float
        SD of the logarithm of the noise level, which moves over about 0.5 s.
    background_units, background_db : int, float
        Small units with no template or truth, and their joint power relative to the clean signal's.
    hum_db, hum_hz : float
        Power of mains hum relative to the clean signal's (None for no hum), and its frequency.
    doublet_probability : float
        Chance that a discharge is followed by an extra one, 5 to 20 ms later.
    troubles : str, sequence of str or mapping, optional
        Any of `simemg.troubles.TROUBLES`, each with a strength: ``["drift", "giant:0.5"]``, ``"drift+giant"``
        or ``{"drift": 2}``. The noise stays that of the signal without them. "crowd" adds to `n_units`.
    smallest_snr : float, optional
        Sets the noise in place of `snr_db`: the norm of the smallest template, in noise SDs.
    channels : int
        Up to 64 contacts of an array. The units, their spikes and the noise's level are those of one channel.

    Returns
    -------
    Simulation
    """
    arguments = dict(locals())
    fs = number("fs (in Hz)", fs, 1000, 200_000)
    channels = whole("channels", channels, 1, 64)
    n_samples = round(number("duration_s", duration_s, 0.01, MAX_SAMPLES / fs * min(1, 2 / channels)) * fs)
    seed = whole("seed", seed, 0, 2**64 - 1)
    _check_sizes(arguments)
    strengths = _troubles.parse(troubles)
    if isinstance(recruitment, Iterable) and not isinstance(recruitment, str):
        recruitment = arguments["recruitment"] = list(recruitment)

    bank_order = _Stream.SHAPES.rng(seed).permutation(BANK_SIZE)
    if waveforms is None or (isinstance(waveforms, str) and waveforms == "fibres"):
        if waveforms_fs is not None:
            raise ValueError("waveforms_fs is the rate of your own waveforms, but none were given.")
        n_units = whole(
            "n_units", 10 if n_units is None else n_units, 1, BANK_SIZE if waveforms is None else 256
        )
        sizes = np.geomspace(1, size_ratio, n_units)
        if waveforms is None:
            source = _waveforms.draw(sizes, fs, bank_order[:n_units])
        else:
            source = _waveforms.scaled(
                _waveforms.fibres(n_units, BANK_FS, _Stream.SHAPES.rng(seed)), sizes, fs
            )
        source_fs, spare = BANK_FS, np.roll(bank_order, -n_units)[: max(BANK_SIZE - n_units, 0) or None]
    else:
        source_fs = fs if waveforms_fs is None else number("waveforms_fs", waveforms_fs, 1000, 200_000)
        source, spare = _waveforms.check(waveforms, source_fs), bank_order
        n_units = whole("n_units", len(source) if n_units is None else n_units, 1, len(source))
        source = source[:n_units]
    arguments["n_units"] = n_units
    source = _troubles.population(source, source_fs, strengths, _Stream.CROWD.rng(seed))
    source, n_units = _troubles.padded(source, source_fs, strengths), len(source)
    ranks = np.argsort(np.argsort(-np.linalg.norm(source, axis=1), kind="stable"))
    templates = _waveforms.resample(source, source_fs, fs)

    unit_laws = _draw_laws(n_units, fs, seed, t0_ms, beta, refractory_ms, laws)
    if sum(1000 * duration_s / min(law.t0_ms) for law in unit_laws) > MAX_SPIKES:
        raise ValueError(f"This would make over {MAX_SPIKES:,} spikes: lower duration_s or raise t0_ms.")
    units = [trains.Renewal(law, fs, _Stream.TRAIN.rng(seed, k)) for k, law in enumerate(unit_laws)]
    if isinstance(recruitment, str) and recruitment == "random":
        longest_ms = max(law.refractory_ms for law in unit_laws)
        limit = round(number("derecruitment_ms", derecruitment_ms, longest_ms, 1e6) * fs / 1000)
        spikes, active_s = trains.random_recruitment(
            units, n_samples, recruitment_probability, limit, _Stream.RECRUITMENT.rng(seed)
        )
    else:
        active_s = trains.active_intervals(recruitment, n_units, n_samples / fs)
        spikes = [unit.train(active, n_samples) for unit, active in zip(units, active_s, strict=True)]
    spikes = _troubles.retime(spikes, active_s, ranks, n_samples, fs, strengths, _Stream.PATTERN.rng(seed))
    if not any(map(len, spikes)):
        raise ValueError(
            "No unit fires, so the SNR sets no noise level: lengthen the signal or its activity."
        )

    variation = {name: arguments[name] for name in ("amplitude_jitter", "subsample", "shape_drift")}
    clean, times_s, rough, seen = np.zeros((n_samples, channels)), [], [], []
    for k in range(n_units):
        rng = _Stream.DOUBLETS.rng(seed, k)
        spikes[k] = trains.add_doublets(spikes[k], active_s[k], fs, doublet_probability, rng)
        parts: list[synthesis.Part] = []
        if strengths:
            rng = _Stream.PARTS.rng(seed, k)
            source[k], parts = _troubles.parts(
                source[k], source_fs, ranks[k], spikes[k] / n_samples, strengths, rng
            )
            templates[k] = _waveforms.resample(source[k], source_fs, fs)
        rng, contacts = _Stream.VARIATION.rng(seed, k), _contacts(source[k], source_fs, channels, seed, k)
        times_s.append(
            synthesis.add_unit(
                clean,
                spikes[k],
                source[k],
                source_fs,
                fs,
                rng=rng,
                parts=parts,
                contacts=contacts,
                **variation,
            )
            / fs
        )
        seen.append(_waveforms.resample(contacts(source[k]).T, source_fs, fs).T)
        rough.append(_waveforms.roughen(seen[k], rough_shift, rough_noise, _Stream.ROUGH.rng(seed, k)))

    untroubled: dict[str, Any] = arguments | {"troubles": None, "channels": 1}
    clean_rms = _rms(simulate(**untroubled).clean if strengths or channels > 1 else clean[:, 0])
    signal = _background(clean.shape, fs, np.resize(spare, background_units), seed, variation)
    if signal.any():
        signal *= clean_rms * 10 ** (background_db / 20) / _rms(signal[:, 0])
    signal += clean
    noise_sd = clean_rms * 10 ** (-snr_db / 20)
    if smallest_snr is not None:
        noise_sd = np.linalg.norm(templates, axis=1).min() / number("smallest_snr", smallest_snr, 0.01, 1e9)
    _troubles.add_foreign(signal, fs, templates, strengths, _Stream.FOREIGN.rng(seed))
    _add_noise(signal, fs, float(noise_sd), seed, noise_exponent, noise_highpass_hz, noise_modulation)
    for column in signal.T if hum_db is not None else ():
        synthesis.add_hum(column, fs, clean_rms * 10 ** ((hum_db or 0.0) / 20), hum_hz, _Stream.HUM.rng(seed))
    shown = (..., 0) if channels == 1 else (...,)
    return Simulation(
        signal=signal[shown],
        fs=fs,
        spikes=spikes,
        spike_times_s=times_s,
        templates=np.array(seen)[shown],
        rough_templates=np.array(rough)[shown],
        clean=clean[shown],
        noise_sd=float(noise_sd),
        laws=unit_laws,
        active_s=active_s,
        options=plain(arguments),
    )


def _check_sizes(arguments: Mapping[str, Any]) -> None:
    nyquist_hz = arguments["fs"] / 2
    limits = {
        "snr_db": (-60, np.inf),
        "recruitment_probability": (1e-9, 1),
        "derecruitment_ms": (0, 1e6),
        "size_ratio": (1, 1000),
        "rough_noise": (0, 10),
        "amplitude_jitter": (0, 1),
        "shape_drift": (0, 1),
        "noise_exponent": (0, 10),
        "noise_highpass_hz": (0, nyquist_hz),
        "noise_modulation": (0, 2),
        "background_db": (-np.inf, 60),
        "hum_hz": (1, nyquist_hz),
        "doublet_probability": (0, 1),
    }
    for name, (low, high) in limits.items():
        number(name, arguments[name], low, high)
    if arguments["hum_db"] is not None:
        number("hum_db", arguments["hum_db"], -np.inf, 60)
    whole("rough_shift", arguments["rough_shift"], 0, 100)
    whole("background_units", arguments["background_units"], 0, 100)
    if not isinstance(arguments["subsample"], bool | np.bool_):
        raise ValueError(f"subsample must be true or false, got {arguments['subsample']!r}.")


def _draw_laws(
    n_units: int,
    fs: float,
    seed: int,
    t0_ms: Range,
    beta: Range,
    refractory_ms: Range,
    given: Mapping[int, ArrayLike] | None,
) -> list[FiringLaw]:
    ranges = np.array(
        [
            span("t0_ms", t0_ms, 0, 1e6),
            span("beta", beta, 0.2, 100),
            span("refractory_ms", refractory_ms, 0, 1e3),
        ]
    )
    if ranges[0, 0] <= ranges[2, 1]:
        raise ValueError(f"t0_ms must exceed refractory_ms, got {t0_ms!r} and {refractory_ms!r}.")
    if not isinstance(given, Mapping | None):
        raise ValueError("laws must map a unit's number to its rows of (time_s, t0_ms, beta).")
    # JSON turns keys into strings.
    knots = {str(unit): rows for unit, rows in (given or {}).items()}
    if unknown := set(knots) - set(map(str, range(n_units))):
        raise ValueError(f"laws names unit {min(unknown)}, but the units are 0 to {n_units - 1}.")
    laws = []
    for unit in range(n_units):
        t0, shape, refractory = _Stream.LAW.rng(seed, unit).uniform(*ranges.T).tolist()
        refractory = 1000 * int(refractory * fs / 1000 + 1e-9) / fs
        laws.append(FiringLaw.from_knots(knots.get(str(unit), [0, t0, shape]), refractory, f"laws[{unit}]"))
    return laws


def _contacts(waveform: Floats, fs: float, channels: int, seed: int, unit: int) -> Callable[[Floats], Floats]:
    return lambda rows: _array.spread(rows, fs, channels, _Stream.CONTACTS.rng(seed, unit), waveform)


def _add_noise(
    signal: Floats, fs: float, sd: float, seed: int, exponent: float, highpass_hz: float, modulation: float
) -> None:
    """The first channel's noise is partly the others' too, so that every pair has one correlation."""
    colour = {"exponent": exponent, "highpass_hz": highpass_hz, "modulation": modulation}
    if signal.shape[1] == 1:
        synthesis.add_noise(signal[:, 0], fs, sd, rng=_Stream.NOISE.rng(seed), **colour)
        return
    # The shared part is drawn given the first channel's noise, which so stays that of one channel alone.
    shared = np.zeros(len(signal))
    synthesis.add_noise(shared, fs, sd, rng=_Stream.NOISE.rng(seed), **colour)
    signal[:, 0] += shared
    shared *= _array.SHARED
    synthesis.add_noise(
        shared, fs, sd * np.sqrt(_array.SHARED * (1 - _array.SHARED)), rng=_Stream.SHARED.rng(seed), **colour
    )
    for k in range(1, signal.shape[1]):
        own = shared.copy()
        synthesis.add_noise(
            own, fs, sd * np.sqrt(1 - _array.SHARED), rng=_Stream.NOISE.rng(seed, k), **colour
        )
        signal[:, k] += own


def _background(
    shape: tuple[int, ...], fs: float, shapes: np.ndarray, seed: int, variation: dict[str, Any]
) -> Floats:
    """Sum small units that fire throughout by the protocol's laws, with norms spread over a factor of 2."""
    out, (n_samples, channels) = np.zeros(shape), shape
    for unit, waveform in enumerate(_waveforms.draw(np.geomspace(1, 2, shapes.size), fs, shapes)):
        rng = _Stream.BACKGROUND.rng(seed, unit)
        law = FiringLaw.from_knots([0, rng.uniform(60, 90), rng.uniform(2, 6)], 30.0)
        spikes = trains.Renewal(law, fs, rng).train(np.array([[0, n_samples / fs]]), n_samples)
        contacts = _contacts(waveform, BANK_FS, channels, seed, 1000 + unit)
        synthesis.add_unit(out, spikes, waveform, BANK_FS, fs, rng=rng, contacts=contacts, **variation)
    return out


def _rms(values: Floats) -> float:
    # einsum, unlike BLAS, sums in the same order with any number of threads.
    return float(np.sqrt(np.einsum("i,i", values, values) / values.size))
