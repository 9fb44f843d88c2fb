"""What users call: the pipeline, with results that can save themselves."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from decomp.data.checks import RecordingWarning
from decomp.data.result import Decomposition
from decomp.data.templates import Templates
from decomp.data.units import amplitude_unit, are_alike
from decomp.io import journal
from decomp.io.interchange import as_exports
from decomp.io.stored import read_archive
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

        `export` may name "openhdemg" and "muniverse". Returns the folder that an earlier result there has
        moved to, if there was one.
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

    def result(self) -> Result:
        """The units and the events so far. A stream keeps no signal, so the verdict rests on the trains."""
        return Result(**vars(super().result()))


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
    if not isinstance(unit, str) or not are_alike(amplitude_unit(unit), "V"):
        raise ValueError(f"unit must be V, mV, uV or nV, got {unit!r}.")
    return amplitude_unit(unit)


def decompose(
    signal: ArrayLike,
    fs: float,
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
    **options: Any,
) -> Result:
    """Find the firing times of the motor units in needle or wire EMG.

    Parameters
    ----------
    signal : array_like, shape (samples,) or (samples, channels)
        Up to 64 channels, in any unit. It may be mapped from a file. NaN marks a dropout.
    fs : float
        The sampling rate in Hz.
    templates : array_like of shape (units, samples[, channels]), Templates or Result, optional
        Rough waveforms at the signal's rate and scale. Without them, they are learnt from the signal.
    engine : {"fast", "monsifrot", "yu-kalman", "yu-lms", "yu-nlms"}
        All but the first take one channel only.
    paths : int, optional
        The most paths that the search may keep. Each engine has its own default.
    passes : int, optional
        How often the signal is decoded, each time from what the last pass has learnt. Once by default.
    backend : {"cpu", "cuda"}
    learn : bool
        Also learn the units that ``templates`` leaves out. They follow the given ones.
    threads : int
        For the fast engine on long recordings. The result is the same for any number.
    progress : callable, optional
        Called with a stage, "learning" or "decoding", and the share of it that is done.
    unit : {"V", "mV", "µV", "nV"}, optional
        The signal's unit, by which `assess` sets a clinic's limits in µV. "uV" does too.
    **options
        The engine's own settings.

    Warns
    -----
    RecordingWarning
        For dropouts, clipping and artefacts, with their times, for sizeable units with no template,
        for templates of the wrong scale, and with the cause if no unit is found.
    """
    unit = as_voltage(unit)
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
    for message in filter(batch.is_alarming, found.warnings):
        warnings.warn(message, RecordingWarning, stacklevel=2)
    found.unit = unit
    return Result(**vars(found))
