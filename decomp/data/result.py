"""The outcome of a decomposition, as plain values. `decomp.Result` adds the ways to save it."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from decomp.data.model import Model
from decomp.data.recording import Recording
from decomp.data.signals import by_channel, sizes_of

ACCEPTED, REJECTED = "accepted", "rejected"
_TIME = re.compile(r"(?<![\d.])\d+\.\d{3}(?=(?:(?:-| to )\d+\.\d{3})? s\b)")  # as warnings write one


@dataclass(frozen=True)
class Decisions:
    """What the user has decided about one unit. Spikes are sorted samples."""

    added: tuple[int, ...] = ()
    removed: tuple[int, ...] = ()
    mark: str = ""  # ACCEPTED, REJECTED or none
    merged: bool = False  # from several, whose waveforms may be quite unlike
    # About its MUAP. These stay out of the repr, by which the journals of every version know a state.
    onset_ms: float | None = field(default=None, repr=False)  # from the spike's time; None if automatic
    end_ms: float | None = field(default=None, repr=False)
    excluded: bool = field(default=False, repr=False)  # from the clinical measures

    @property
    def on_muap(self) -> tuple[float | None, float | None, bool]:
        return self.onset_ms, self.end_ms, self.excluded

    @classmethod
    def from_plain(cls, values: dict[str, Any]) -> Self:
        return replace(cls(**values), added=tuple(values["added"]), removed=tuple(values["removed"]))


@dataclass(eq=False, repr=False, kw_only=True)
class Decomposition:
    """Spike trains and templates, on the input's own clock and scale.

    Attributes
    ----------
    spikes : list of ndarray of int
        For each unit, in the templates' order, the sorted samples at which its anchor falls.
    fine_spikes : list of ndarray of float
        The same spikes, in fractions of a sample. The published filters give whole samples.
    templates : ndarray, shape (units, samples) or (units, samples, channels)
        The final estimates.
    anchors : ndarray of int, shape (units,)
        The sample of each template that marks a spike's time.
    learnt, doubtful : ndarray of bool, shape (units,)
        Whether a template was learnt from the signal; and the verdict, whose reasons `assess` gives.
    settings : dict
        The arguments of `decompose` that shaped the result.
    warnings : list of str
        What was wrong with the recording, with the times from the first sample.
    signal : ndarray or None
        The signal that was decomposed.
    unit : str
        The unit of the signal and the templates, such as "mV", if it is known.
    start_s : float
        The time of the first sample on the recording's clock. Saved times in seconds include it.
    labels : list of str
        The names that the first units have in the file of their templates.
    channels : list of int
        Each channel's place in its file, from 0, if it is known.
    channel_names : list of str
    layout_mm : ndarray, shape (channels, 3), or None
        Where each electrode lies, if that is known.
    force : Recording or None
        A force or torque that was recorded beside the signal, on the same clock.
    mvc, rest : float or None, float
        The maximal force above the rest, which is negative if the force is; and the force's value at rest.
    decisions : list of Decisions
        What the user has decided about the first units, through `decomp.edit`.
    edits : list of dict
        What `decomp.edit.undo` needs to take each edit back, the latest last.
    names : list of int
        The number by which each unit is known, if an edit has made that differ from its position.
    title, source : str
        The heading of the report, and the path of the recording's file, if they are known.
    unresolved : ndarray of int, shape (stretches, 2)
        The first sample and the end of each stretch that was too dense to decompose. A unit that has no
        spikes there may have fired all the same.
    moves : list of int
        The samples at which the electrode has moved to other units. No train crosses one.
    model : Model or None
        What was fitted to the signal. Results from before version 3 of the archive have none.
    """

    spikes: list[NDArray[np.int64]]
    fine_spikes: list[NDArray[np.float64]]
    templates: NDArray[np.float64]
    anchors: NDArray[np.int64]
    learnt: NDArray[np.bool_]
    doubtful: NDArray[np.bool_]
    fs: float
    n_samples: int
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    signal: NDArray[Any] | None = None
    unit: str = ""
    start_s: float = 0.0
    labels: list[str] = field(default_factory=list)
    channels: list[int] = field(default_factory=list)
    channel_names: list[str] = field(default_factory=list)
    layout_mm: NDArray[np.float64] | None = None
    force: Recording | None = None
    mvc: float | None = None
    rest: float = 0.0
    decisions: list[Decisions] = field(default_factory=list)
    edits: list[dict[str, Any]] = field(default_factory=list)
    names: list[int] = field(default_factory=list)
    title: str = ""
    source: str = ""
    unresolved: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    moves: list[int] = field(default_factory=list)
    model: Model | None = None

    @property
    def n_channels(self) -> int:
        return self.templates.shape[2] if self.templates.ndim == 3 else 1

    def channel(self, index: int) -> Self:
        """The same spikes, with the signal and the templates of one channel. It shares their memory."""
        if self.n_channels == 1:
            return self
        return replace(
            self,
            templates=self.templates[:, :, index],
            signal=None if self.signal is None else self.signal[:, index],
            channels=self.channels[index : index + 1],
            channel_names=self.channel_names[index : index + 1],
            layout_mm=None,
            model=None,
        )

    def excerpt(self, start: int, end: int) -> Self:
        """The samples from `start` to `end` and their spikes, on a clock that starts there."""
        low, high = start or -np.inf, end if end < self.n_samples else np.inf
        spans = [slice(*np.searchsorted(train, [low, high])) for train in self.spikes]
        unresolved = np.clip(self.unresolved, start, end) - start
        return replace(
            self,
            unresolved=unresolved[unresolved[:, 1] > unresolved[:, 0]],
            moves=[sample - start for sample in self.moves if start < sample < end],
            model=None,
            spikes=[np.asarray(train)[span] - start for train, span in zip(self.spikes, spans, strict=True)],
            fine_spikes=[train[span] - start for train, span in zip(self.fine_spikes, spans, strict=True)],
            signal=None if self.signal is None else self.signal[start:end],
            n_samples=end - start,
            start_s=self.start_s + start / self.fs,
        )

    def percent_mvc(self, force: Any) -> NDArray[np.float64]:
        """Values of the force as percentages of the maximum; NaN if that is not known."""
        return 100.0 * (np.asarray(force, np.float64) - self.rest) / (self.mvc or np.nan)

    def unit_names(self) -> list[int]:
        """The number by which each unit is known. It starts as its position, and no edit changes it."""
        first = max(self.names, default=-1) + 1
        return [*self.names, *range(first, first + len(self.spikes))][: len(self.spikes)]

    def kept_units(self) -> list[int]:
        """The positions of the units that the user has not rejected."""
        return [unit for unit, decided in enumerate(self.unit_decisions()) if decided.mark != REJECTED]

    def timed_warnings(self) -> list[str]:
        """The warnings, with their times on the recording's clock."""
        return [
            _TIME.sub(lambda time: f"{float(time[0]) + self.start_s:.3f}", text) for text in self.warnings
        ]

    def unit_labels(self) -> list[str]:
        """A label for every unit: an empty string for one that has none."""
        return [*self.labels, *[""] * len(self.spikes)][: len(self.spikes)]

    def fitted_spikes(self) -> list[NDArray[np.float64]]:
        """The engine's fine times, except for the trains whose `spikes` were changed by hand."""
        trains = [np.asarray(train, np.float64) for train in self.spikes]
        for unit, train in enumerate(trains):
            if not (np.isfinite(train).all() and (np.diff(train) >= 0).all()):
                raise ValueError(f"The spikes of unit {unit} must be finite and sorted.")
        return [
            fine if len(fine) == len(train) and (np.abs(fine - train) <= 1).all() else train
            for fine, train in zip(self.fine_spikes, trains, strict=True)
        ]

    def unit_decisions(self) -> list[Decisions]:
        """The decisions about every unit: empty ones for a unit that the user has left alone."""
        return [*self.decisions, *[Decisions()] * len(self.spikes)][: len(self.spikes)]

    def file_channels(self) -> list[int]:
        """Each channel's place in its file, or else in the signal."""
        return self.channels or list(range(self.n_channels))

    def home_channels(self) -> NDArray[np.intp]:
        """For each unit, the column of the signal on which it is largest."""
        return sizes_of(self.templates).argmax(axis=1) if len(self.templates) else np.zeros(0, np.intp)

    def home_templates(self) -> NDArray[np.float64]:
        """Each unit's template on the channel where it is largest."""
        return by_channel(self.templates, 2)[np.arange(len(self.templates)), :, self.home_channels()]

    def __repr__(self) -> str:
        count = sum(map(len, self.spikes))
        span = f"{self.n_samples / self.fs:g} s at {self.fs:g} Hz"
        return f"<{type(self).__name__}: {len(self.spikes)} units, {count} spikes in {span}>"
