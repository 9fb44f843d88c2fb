"""Which units of two results are one neuron, by their waveforms.

A pair's distance is weighed between two laws: that of one neuron in two trials, and that of a unit's nearest
stranger, which each result's own units show. How many neurons the trials share, how far the electrode has
drifted and whether the gain has changed are unknown, and are summed over. So one likeness among many
strangers counts for little, and among many matches for much.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from decomp.analysis.trains import check_result
from decomp.data.checks import check_number
from decomp.data.result import Decomposition
from decomp.data.signals import by_channel
from decomp.data.units import conversion

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Spectra = NDArray[np.complex128]

_LOW_HZ, _HIGH_HZ, _FINE = 1000.0, 3000.0, 8  # the band that tells units apart; shifts tried in a sample
# Each table gives values and their prior probabilities.
_SHARES = {0.002: 0.5, 0.3: 0.15, 0.6: 0.15, 0.9: 0.2}  # of the smaller result's units that are in both
_DRIFTS = {0.035: 0.5, 0.07: 0.3, 0.12: 0.15, 0.18: 0.05}  # the usual distance between a neuron's two MUAPs
_OTHER_GAIN = 0.05
_SAME_SD, _STRANGER_SD, _DEGREES = 0.55, 0.22, 6  # of the logarithm of a distance, by Student's law
_STRANGER, _STRANGER_WEIGHT = 0.45, 3.0  # the usual distance to the nearest; how many units that is worth


def _spectra(result: Decomposition, units: list[int], span_s: float, fs: float) -> Spectra:
    """On frequencies that two results share. `fs` is the lower of their rates."""
    hz = np.arange(1, int(0.45 * fs * span_s)) / span_s
    slopes = np.diff(by_channel(result.templates[units], 2), axis=1)
    spectra = np.fft.rfft(slopes, round(span_s * result.fs), axis=1)[:, 1 : len(hz) + 1]
    band = hz / np.hypot(hz, min(_LOW_HZ, fs / 10)) / np.hypot(1.0, (hz / _HIGH_HZ) ** 2)
    return np.nan_to_num(spectra) * (band / np.sin(np.pi * hz / result.fs) / result.fs)[:, None]


def _products(first: Spectra, second: Spectra) -> Array:
    """Each pair's inner product at its best shift."""
    size = 1 << (2 * _FINE * first.shape[1]).bit_length()
    crossed = (np.pad(np.einsum("fc,ufc->uf", own, second.conj()), ((0, 0), (1, 0))) for own in first)
    return np.array([np.fft.irfft(rows, size).max(axis=1) for rows in crossed]) * size / 2


def _distances(products: Array, first: Array, second: Array) -> Array:
    """The size of two waveforms' difference, over that of both. `first` and `second` are their energies."""
    return np.sqrt(np.clip(1.0 - 2.0 * products / (first[:, None] + second + 1e-300), 1e-4, 1.0))


def _stranger(spectra: list[Spectra], energies: list[Array]) -> float:
    nearest = [np.full(round(_STRANGER_WEIGHT), _STRANGER)]
    for own, energy in zip(spectra, energies, strict=True):
        if len(own) > 1:
            nearest.append((_distances(_products(own, own), energy, energy) + np.eye(len(own))).min(axis=1))
    return float(np.median(np.log(np.concatenate(nearest))))


def _student(values: Array, sd: float) -> Array:
    return (1.0 + (values / sd) ** 2 / _DEGREES) ** (-(_DEGREES + 1) / 2) / sd


def _weigh(distances: Array, stranger: float) -> tuple[float, Array]:
    """The logarithm of the evidence, and each pair's probability."""
    from scipy.optimize import linear_sum_assignment
    from scipy.special import logsumexp

    # All pairs of strangers cost the same, so that none of them breaks up a good pair.
    pairs = linear_sum_assignment(np.minimum(logs := np.log(distances), stranger))
    own, evidence, chances = np.minimum(logs[pairs], stranger), [], []
    for (share, prior), (drift, weight) in itertools.product(_SHARES.items(), _DRIFTS.items()):
        nearer = np.maximum(own, np.log(drift))  # No pair is too alike.
        same = _student(nearer - np.log(drift), _SAME_SD) * (own < stranger)
        odds = share * same / _student(nearer - stranger, _STRANGER_SD)
        evidence.append(np.log(prior * weight) + np.log(odds + 1.0 - share).sum())
        chances.append(odds / (odds + 1.0 - share))
    total, probabilities = logsumexp(evidence), np.zeros(distances.shape)
    probabilities[pairs] = np.exp(evidence - total) @ np.array(chances)
    return float(total), probabilities


def _compare(spectra: list[Spectra]) -> tuple[Array, Array]:
    """Each pair's probability and distance."""
    from scipy.special import softmax

    first, second = energies = [np.sum(np.abs(own) ** 2, axis=(1, 2)) + 1e-300 for own in spectra]
    products, stranger = _products(*spectra), _stranger(spectra, energies)
    gains = [(1.0, 1.0)]
    if min(products.shape) >= 3:  # With fewer, some gain fits any pair.
        likeness = products / np.sqrt(first)[:, None] / np.sqrt(second)
        best = np.argsort(-likeness.max(axis=1))[: max(3, min(products.shape) // 2)]
        gains.append((np.median(np.sqrt(first / second[likeness.argmax(axis=1)])[best]), _OTHER_GAIN))
    distances = [_distances(gain * products, first, gain**2 * second) for gain, _ in gains]
    evidence, chances = zip(*(_weigh(own, stranger) for own in distances), strict=True)
    weights = softmax(evidence + np.log([prior for _, prior in gains]))
    return np.tensordot(weights, chances, 1), distances[weights.argmax()]


def match(
    first: Decomposition, second: Decomposition, *, least: float = 0.5, doubtful: bool = True
) -> pd.DataFrame:
    """A row for each neuron that is in both results, which have the same channels.

    `first` and `second` are its positions in them, and `first_name` and `second_name` its names. Only pairs
    whose `probability` is over `least` are listed. `distance` runs from 0, for equal waveforms, to 1.
    A doubt about a unit's spikes is none about its waveform, so doubtful units take part unless told not to.
    """
    import pandas as pd

    check_number("least", least, 0, 1)
    for result in (results := (first, second)):
        check_result(result)
    units = [
        [k for k in own.kept_units() if len(own.spikes[k]) and (doubtful or not own.doubtful[k])]
        for own in results
    ]
    rows: list[list[Any]] = []
    if all(units):
        if first.n_channels != second.n_channels:
            raise ValueError(
                f"The results have {first.n_channels} and {second.n_channels} channels. "
                "Units can only be matched on the same ones."
            )
        span_s = max(0.064, *(2.0 * own.templates.shape[1] / own.fs for own in results))
        spectra = [
            _spectra(*each, span_s, min(first.fs, second.fs)) for each in zip(results, units, strict=True)
        ]
        chances, distances = _compare([spectra[0], spectra[1] * conversion(second.unit, first.unit)])
        for row in np.argsort(-chances.max(axis=1), kind="stable").tolist():
            a, b = units[0][row], units[1][column := int(chances[row].argmax())]
            if chances[row, column] > least and b not in (earlier[1] for earlier in rows):
                names = first.unit_names()[a], second.unit_names()[b]
                rows.append([a, b, chances[row, column], distances[row, column], *names])
    columns = ["first", "second", "probability", "distance", "first_name", "second_name"]
    kinds = dict.fromkeys(columns, np.int64) | dict.fromkeys(columns[2:4], np.float64)
    return pd.DataFrame(sorted(rows), columns=columns).astype(kinds)
