"""What users call: the pipeline, with results that can save themselves."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from decomp.data.checks import RecordingWarning, as_rate, as_signal
from decomp.data.recording import Recording
from decomp.data.result import Decomposition
from decomp.data.templates import Templates
from decomp.data.units import amplitude_unit, is_voltage
from decomp.engines.options import Options, StreamOptions
from decomp.io import journal, read_layout
from decomp.io.interchange import as_exports
from decomp.io.stored import read_archive
from decomp.io.templates import LabelledTemplates
from decomp.io.text.encoding import PathLike, existing
from decomp.pipeline import batch, stream
from decomp.pipeline.batch import Progress
from decomp.quality import assess
from decomp.quality.judge import judge
from decomp.report import study
from decomp.report.folder import write_folder
from simemg.files import explain


class Result(Decomposition):
    __doc__ = Decomposition.__doc__

    def save(self, folder: str | os.PathLike[str], *, export: str | Sequence[str] = ()) -> Path | None:
        """Write the files that ``simemg decompose`` writes. `decomp.load` reopens them.

        `export` may name "nwb", "openhdemg" and "muniverse". Returns the folder that an earlier result
        there has moved to, if there was one.
        """
        kept = write_folder(folder, self, assess(self), exports=as_exports(export))
        try:
            study.refresh(Path(folder).expanduser())
        except (OSError, ValueError) as error:
            warnings.warn(
                f"The result is saved, but its study's table is not. {explain(error)}", stacklevel=2
            )
        return kept

    def to_sorting(self) -> Any:
        """The spikes as a SpikeInterface sorting of one segment, without the units that the user rejected.

        A unit's id is its position in the result, and its property "name" is its lasting name.
        """
        try:
            from spikeinterface.core import NumpySorting
        except ImportError as error:
            raise ImportError("to_sorting needs SpikeInterface: pip install spikeinterface") from error

        kept = self.kept_units()
        sorting = NumpySorting.from_unit_dict([{unit: self.spikes[unit] for unit in kept}], self.fs)
        sorting.set_property("name", [self.unit_names()[unit] for unit in kept])
        return sorting


class Stream(stream.Stream):
    __doc__ = stream.Stream.__doc__

    def __init__(
        self,
        fs: float | Recording,
        templates: ArrayLike | Templates | Decomposition | None = None,
        *,
        engine: str = "fast",
        paths: int | None = None,
        backend: str = "cpu",
        max_delay_ms: float | None = None,
        learn: bool = False,
        channels: int | None = None,
        **options: Unpack[StreamOptions],
    ) -> None:
        """`fs` may be a `Recording` that you will push. Its unit, clock and channels then go to `result`."""
        self._source = fs if isinstance(fs, Recording) else None
        super().__init__(
            fs.fs if isinstance(fs, Recording) else fs,
            templates,
            engine=engine,
            paths=paths,
            backend=backend,
            max_delay_ms=max_delay_ms,
            learn=learn,
            channels=channels,
            **options,
        )

    def result(self) -> Result:
        """The units and the events so far. A stream keeps no signal, so the verdict rests on the trains."""
        return as_recorded(super().result(), self._source)


def load(path: PathLike) -> Result:
    """Reopen a result, from the folder that `Result.save` or the command wrote, or its ``result.npz``."""
    result = Result(**vars(read_archive(existing(path), with_signal=True)))
    if (Path(path).expanduser() / journal.NAME).is_file() or (
        Path(path).expanduser().parent / journal.NAME
    ).is_file():
        result.doubtful[:] = judge(result).doubtful
    return result


def as_voltage(unit: str | None) -> str:
    """The usual spelling of a signal's unit, or an empty string for none."""
    if unit in (None, ""):
        return ""
    if not isinstance(unit, str) or not is_voltage(amplitude_unit(unit)):
        raise ValueError(f"unit must be V, mV, uV or nV, got {unit!r}.")
    return amplitude_unit(unit)


def as_recorded(found: Decomposition, source: Recording | None) -> Result:
    """A result with its recording's unit, clock, channels and force. Warnings name the file's channels."""
    result = Result(**vars(found))
    if source is None:
        return result

    def as_in_file(match: re.Match[str]) -> str:
        place, name = source.indices[int(match[1])], source.names[int(match[1])]
        return str(place) if name == str(place) else f"{place} ({name})"

    if len(source.indices) == len(source.names) == result.n_channels:
        result.warnings = [re.sub(r"(?<=hannel )(\d+)", as_in_file, text) for text in result.warnings]
    return replace(
        result,
        unit=amplitude_unit(source.unit),
        start_s=source.start_s,
        channels=list(source.indices),
        channel_names=list(source.names),
        layout_mm=source.layout_mm,
        force=source.force,
    )


def _check_against(source: Recording, fs: Any, unit: str) -> None:
    if isinstance(fs, Templates | Decomposition | list) or np.size(fs) > 1:
        raise ValueError("The second argument is fs. With a Recording, write templates=... instead.")
    if fs is not None and not math.isclose(as_rate(fs), source.fs, rel_tol=1e-6):
        raise ValueError(f"The Recording has a rate of {source.fs:g} Hz, not {fs}. Leave fs out.")
    if unit and is_voltage(own := amplitude_unit(source.unit)) and own != unit:
        raise ValueError(f"The Recording is in {own}, not {unit}. Leave unit out.")


def decompose(
    signal: ArrayLike | Recording,
    fs: float | None = None,
    templates: ArrayLike | Templates | Result | None = None,
    *,
    engine: str = "fast",
    paths: int | None = None,
    passes: int | None = None,
    backend: str = "cpu",
    learn: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    unit: str = "",
    layout: PathLike | ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the firing times of the motor units in needle, wire, array or surface-grid EMG.

    Parameters
    ----------
    signal : Recording, or array_like of shape (samples,) or (samples, channels)
        Up to 320 channels, in any unit. It may be mapped from a file. NaN marks a dropout. A `Recording`, as
        `decomp.io.read_recording` returns it, also gives the result its unit, clock, channels and force.
    fs : float
        The sampling rate in Hz. Leave it out for a `Recording`.
    templates : array_like of shape (units, samples[, channels]), Templates or Result, optional
        Each unit's rough MUAP, at the signal's rate and scale. Without them, they are learnt from the signal.
    engine : {"fast", "monsifrot", "yu-kalman", "yu-lms", "yu-nlms"}
        The method. All but the first are published filters, and take one channel only.
    paths : int, optional
        The most explanations of the signal that the search may keep at once. Each engine has its default.
    passes : int, optional
        How often the signal is decoded, each time from what the last pass has learnt. Once by default.
    backend : {"cpu", "cuda"}
        Only "yu-lms" and "yu-nlms" can use a GPU.
    learn : bool
        Also learn the units that ``templates`` leaves out. They follow the given ones.
    threads : int
        For the learner, the verdict and the fast engine. The result is the same for any number.
    progress : callable, optional
        Called with a stage, "learning" or "decoding", and the share of it that is done.
    unit : {"V", "mV", "µV", "nV"}, optional
        The signal's unit, which the clinical measures need. "uV" does too. A `Recording` usually has its own.
    layout : str, path-like or array_like of shape (channels, 2 or 3), optional
        Where the electrodes lie: a grid such as "GR08MM1305" or "8x8:10mm", a table, or positions in mm.
    **options
        The engine's own settings, which `Options` lists. From eight channels on, no beam search runs, and
        its settings and ``paths`` have no effect.

    Returns
    -------
    Result
        Its `spikes` has the samples at which each unit fired, and its `doubtful` marks the units to distrust.

    Warns
    -----
    RecordingWarning
        For dropouts, clipping and artefacts, with their times, for sizeable units with no template,
        for templates of the wrong scale, and with the cause if no unit is found.
    """
    unit, source = as_voltage(unit), None
    if isinstance(signal, Recording):
        _check_against(signal, fs, unit)
        source, fs, signal = signal, signal.fs, signal.signal
    if fs is None:
        raise ValueError("An array needs its sampling rate: give fs, in Hz.")
    if layout is not None:
        layout = read_layout(layout, source or Recording(as_signal(signal), fs))
    found, _ = batch.run(
        signal,
        fs,
        templates,
        engine=engine,
        passes=passes,
        backend=backend,
        learn=learn,
        threads=threads,
        progress=progress,
        paths=paths,
        **options,
    )
    result = as_recorded(found, source)
    result.unit = unit or result.unit
    result.layout_mm = result.layout_mm if layout is None else np.asarray(layout)
    if isinstance(templates, LabelledTemplates):
        result.labels = list(templates.labels)
    for message in filter(batch.is_alarming, result.timed_warnings()):
        warnings.warn(message, RecordingWarning, stacklevel=2)
    return result
