"""What real recordings hold and the protocol lacks. ``docs/simulator.md`` says what strength 1 means."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from simemg import contacts, synthesis, waveforms
from simemg.checks import Floats, Ints, number
from simemg.synthesis import Part

__all__ = ["TROUBLES"]

TROUBLES = (
    "giant",
    "drift",
    "unstable",
    "satellite",
    "range",
    "bursts",
    "sporadic",
    "crowd",
    "stimulus",
    "opening",
)
"""The kinds that `simulate` takes as `troubles`."""

Strengths = Mapping[str, float]
Rng = np.random.Generator

_STRONGEST = 4.0
_AFFECTED = 3  # the largest units are the unstable ones, and have the satellites
_LONGEST_S = 0.04  # from a waveform to its satellite


def parse(troubles: Any) -> dict[str, float]:
    """Return the strength of each kind, from names such as "drift", "drift:0.5" or "drift+giant"."""
    if isinstance(troubles, Mapping):
        pairs = list(troubles.items())
    else:
        names = [troubles] if isinstance(troubles, str) else () if troubles is None else troubles
        if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
            raise ValueError(f"troubles must be names, or map names to strengths, got {troubles!r}.")
        pairs = [_split(word) for name in names for word in name.split("+")]
    for name, _ in pairs:
        if name not in (*TROUBLES, "plain"):
            raise ValueError(f"There is no trouble {name!r}. The kinds are {', '.join(TROUBLES)}.")
    strengths = {name: number(f"The strength of {name}", value, 0, _STRONGEST) for name, value in pairs}
    return {name: value for name, value in strengths.items() if value and name != "plain"}


def _split(word: str) -> tuple[str, Any]:
    name, _, strength = word.partition(":")
    try:
        return name.strip(), float(strength or 1.0)
    except ValueError:
        return name.strip(), strength


def population(source: Floats, fs: float, strengths: Strengths, rng: Rng) -> Floats:
    """The units' waveforms, with those of a crowd after them, and their sizes spread further."""
    norms = np.linalg.norm(source, axis=1)
    if count := round(15 * strengths.get("crowd", 0.0)):
        sizes = np.geomspace(norms.min(), norms.max(), count + 2)[1:-1]
        source = np.vstack([source, sizes[:, None] * waveforms.fibres(count, fs, rng, source.shape[1])])
        norms = np.r_[norms, sizes]
    spread = 6.0 ** strengths.get("range", 0.0) * 1.6 ** strengths.get("crowd", 0.0)
    ranks = np.argsort(np.argsort(norms, kind="stable")) / max(len(norms) - 1, 1)
    return source * spread ** ranks[:, None]


def bursts(n_samples: int, fs: float, strength: float, rng: Rng) -> Ints:
    """Four bursts a second, of 3 to 8 discharges. Each unit has its own place in the common cycle."""
    interval_s = 1.0 / min(90.0 * strength, 200.0) * rng.uniform(0.9, 1.1)
    times: list[float] = []
    for start in np.arange(rng.uniform(0.0, 0.25), n_samples / fs, 0.25):
        start = max(start + 0.015 * rng.standard_normal(), times[-1] + 2 * interval_s if times else 0.0)
        steps = interval_s * rng.lognormal(0.0, 0.12, rng.integers(2, 8))
        times += (start + np.cumsum(np.r_[0.0, steps])).tolist()
    samples = np.unique(np.rint(np.array(times) * fs).astype(np.int64))
    return samples[samples < n_samples]


def sporadic(n_samples: int, fs: float, strength: float, rng: Rng) -> Ints:
    """A Poisson train with a dead time, as of fasciculations."""
    steps_s = 0.02 + rng.exponential(strength / 1.5, round(5 * n_samples / fs / strength) + 10)
    samples = np.rint(np.cumsum(steps_s) * fs).astype(np.int64)
    return samples[samples < n_samples]


def retime(
    spikes: list[Ints],
    active_s: list[Floats],
    ranks: Ints,
    n_samples: int,
    fs: float,
    strengths: Strengths,
    rng: Rng,
) -> list[Ints]:
    """The trains, with those replaced that do not fire steadily. Rank 0 is the largest unit's."""
    trains = list(spikes)
    for unit, own in enumerate(rng.spawn(len(spikes))):
        if "sporadic" in strengths and ranks[unit] in (0, 2):
            trains[unit] = sporadic(n_samples, fs, strengths["sporadic"], own)
        elif "bursts" in strengths:
            trains[unit] = bursts(n_samples, fs, strengths["bursts"], own)
        else:
            continue
        recruited = np.searchsorted(active_s[unit].ravel(), (trains[unit] + 0.5) / fs) % 2 == 1
        trains[unit] = trains[unit][recruited]
    return trains


def padded(source: Floats, fs: float, strengths: Strengths) -> Floats:
    """The waveforms, with room for their satellites."""
    return np.pad(source, ((0, 0), (0, round(_LONGEST_S * fs) * ("satellite" in strengths))))


def parts(
    waveform: Floats, fs: float, rank: int, shares: Floats, strengths: Strengths, rng: Rng
) -> tuple[Floats, list[Part]]:
    """A unit's mean waveform at time 0, and the parts that make up its discharges.

    `shares` holds each discharge's time as a share of the signal's length.
    """
    unstable_rng, satellite_rng, drift_rng = rng.spawn(3)
    pieces, norm = [Part(waveform.copy())], np.linalg.norm(waveform)
    mean = waveform
    if rank < _AFFECTED and "unstable" in strengths:
        strength, stable = strengths["unstable"], unstable_rng.uniform(0.4, 0.8)
        extra = [_fibre(waveform, fs, unstable_rng.uniform(-0.0015, 0.0015), unstable_rng) for _ in range(3)]
        extra = [norm * np.sqrt((1.0 - stable**2) / 3.0) * fibre for fibre in extra]
        pieces, mean = [Part(stable * waveform)], stable * waveform + sum(extra)
        for fibre in extra:
            fires = unstable_rng.random(len(shares)) >= 0.1 * strength
            pieces.append(
                Part(
                    fibre,
                    fires.astype(np.float64),
                    150e-6 * strength * unstable_rng.standard_normal(len(shares)),
                )
            )
    if rank < _AFFECTED and "satellite" in strengths:
        late = _fibre(waveform, fs, satellite_rng.uniform(0.012, 0.035), satellite_rng)
        late *= 0.35 * strengths["satellite"] * norm
        pieces.append(Part(late, 1.0, 30e-6 * satellite_rng.standard_normal(len(shares))))
        mean = mean + late
    if "drift" in strengths:
        pieces = _drifting(pieces, shares, strengths["drift"], drift_rng)
    return mean, pieces


def _fibre(waveform: Floats, fs: float, lag_s: float, rng: Rng) -> Floats:
    """One fibre's potential of norm 1, some time after a waveform's peak."""
    centre = np.clip(np.abs(waveform).argmax() + lag_s * fs, 0, len(waveform) - 1)
    shape = waveforms.fibre((np.arange(len(waveform)) - centre) / fs, rng)
    return shape / np.linalg.norm(shape)


def _drifting(pieces: list[Part], shares: Floats, strength: float, rng: Rng) -> list[Part]:
    """Turn and scale each part as time goes by, with 30 % of the way made in one slip."""
    way = strength * (0.7 * shares + 0.3 * (shares > rng.uniform(0.3, 0.7)))
    size, angle = rng.choice([0.55, 1.7]) ** way, np.radians(40.0) * way
    moving = []
    for piece in pieces:
        modes = synthesis.drift_modes(piece.waveform)[1:]
        weights = rng.standard_normal(len(modes))
        towards = weights @ modes / np.linalg.norm(weights)
        for shape, turn in ((piece.waveform, np.cos(angle)), (towards, np.sin(angle))):
            gains: Any = piece.gains * size * turn
            moving.append(Part(shape, gains, piece.lags_s))
    return moving


def add_foreign(out: Floats, fs: float, templates: Floats, strengths: Strengths, rng: Rng) -> None:
    """Add the potentials that belong to none of the units. `out` is (samples, channels)."""
    giant_rng, stimulus_rng, opening_rng, contacts_rng = rng.spawn(4)

    def spread(shape: Floats) -> Floats:
        return contacts.spread(shape, fs, out.shape[1], contacts_rng.spawn(1)[0], shape)

    norms, peak, duration_s = np.linalg.norm(templates, axis=1), np.abs(templates).max(), len(out) / fs
    if "giant" in strengths:
        for start in giant_rng.integers(len(out), size=round(2 * strengths["giant"] * duration_s)):
            shape = waveforms.fibres(1, 2 * fs, giant_rng)[0]  # read at half its rate: twice as long
            _add(out, start, spread(8.0 * peak * shape / np.abs(shape).max()))
    if "stimulus" in strengths:
        time_ms, period_s = np.arange(round(0.02 * fs)) * 1000 / fs, 1.0 / stimulus_rng.uniform(2.0, 10.0)
        for start in np.arange(stimulus_rng.uniform(0, period_s), duration_s, period_s) * fs:
            since = time_ms - start % 1.0 * 1000 / fs - 1.0
            pulse = -since / 0.15 * np.exp(0.5 - 0.5 * (since / 0.15) ** 2)
            decay = 0.1 * (1.0 + np.tanh(since / 0.15)) * np.exp(-np.abs(since) / 2.5)
            _add(out, int(start), 5.0 * strengths["stimulus"] * peak * (pulse + decay)[:, None])
    if "opening" in strengths:
        count, end_s = round(30 * strengths["opening"]), min(1.5, duration_s / 4)
        sizes = np.geomspace(np.median(norms), 3.0 * norms.max(), count)
        for shape in map(spread, sizes[:, None] * waveforms.fibres(count, fs, opening_rng)):
            times_s = np.cumsum(opening_rng.uniform(0.025, 0.055, 80)) - 0.05
            for time_s in times_s[(times_s >= 0) & (times_s < end_s * opening_rng.uniform(0.6, 1.0))]:
                _add(out, round(time_s * fs), shape)


def _add(out: Floats, start: int, shape: Floats) -> None:
    out[start : start + len(shape)] += shape[: max(len(out) - start, 0)]
