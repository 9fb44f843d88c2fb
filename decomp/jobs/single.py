"""One recording, from its file to a folder of results."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from decomp.analysis.force import scale_of
from decomp.api import Result, as_recorded
from decomp.data.checks import MAX_FS, MIN_FS, RecordingWarning
from decomp.data.recording import Recording
from decomp.data.result import Decomposition
from decomp.data.signals import count_channels
from decomp.io import read_layout, read_templates
from decomp.io.recordings import locate, read_with_force
from decomp.io.templates import LabelledTemplates
from decomp.jobs import compiling, effort
from decomp.pipeline import batch
from decomp.quality import Quality, assess
from decomp.quality.potentials import microvolts
from decomp.report.folder import check_folder, write_folder

Progress = Callable[[str, float | None], None]  # a stage of unknown length has the share None


@dataclass(frozen=True)
class Options:
    """The options of ``simemg decompose``. `method` holds those that go to `decomp.decompose`."""

    templates: Path | None = None
    fs: float | None = None
    channel: str | None = None
    force: str | None = None
    dtype: str | None = None
    n_channels: int | None = None
    exports: tuple[str, ...] = ()
    method: dict[str, Any] = field(default_factory=dict)
    start_s: float | None = None
    end_s: float | None = None
    mvc: str | None = None  # a number, or the path of a recording
    rest: float | None = None
    unit: str | None = None
    layout: str | None = None


class Done(NamedTuple):
    result: Result
    quality: Quality
    kept: Path | None  # where an earlier result has moved to


def quiet(stage: str, share: float | None) -> None:
    """Show no progress."""


def run(
    path: Path,
    out: Path,
    options: Options,
    progress: Progress = quiet,
    opened: Callable[[Recording], None] = lambda source: None,
) -> Done:
    check_folder(out, 0)
    with collected_warnings() as noticed:
        progress("reading", None)
        whole, force = read(path, options)
        check_rate(path, whole.fs)
        source, (mvc, rest, notes) = (
            effort.window(whole, options.start_s, options.end_s),
            _scale(whole, force, options),
        )
        noticed += notes
        given = None if options.templates is None else read_templates(options.templates, source)
        check_folder(out, source.signal.nbytes)
    opened(source)
    progress("starting", None)
    shared = options.method.get("threads", 1) > 1 and options.method.get("engine", "fast") == "fast"
    with compiling.helped(count_channels(source.signal)) if shared else contextlib.nullcontext():
        found, judgement = batch.run(source.signal, source.fs, given, progress=progress, **options.method)
    result = labelled(found, source, given)
    result = dataclasses.replace(
        result,
        title=path.name + (f", {source.channel}" if options.channel and len(source.names) <= 4 else ""),
        source=str(file_of(path, options)),
        force=force,
        mvc=mvc,
        rest=rest,
        warnings=list(dict.fromkeys([*noticed, *result.warnings])),
    )
    progress("assessing", None)
    quality = assess(result, judgement=judgement)
    progress("writing", None)
    return Done(
        result, quality, write_folder(out, result, quality, title=result.title, exports=options.exports)
    )


def _scale(
    whole: Recording, force: Recording | None, options: Options
) -> tuple[float | None, float, list[str]]:
    """The rest is looked for in the whole recording, since a part of it may have none."""
    if options.mvc is None:
        return None, 0.0, []
    if force is None:
        raise ValueError("--mvc needs a force. Name its channel or its file with --force.")
    return scale_of(force, whole, effort.maximum(options.mvc, force, options.fs), options.rest)


def file_of(path: Path, options: Options) -> Path:
    """The absolute path of the file that is opened for `path`, or would be if it were there."""
    if options.dtype is None and options.n_channels is None:
        with contextlib.suppress(OSError):
            path = locate(path)
    path = path.expanduser()
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def read(path: Path, options: Options) -> tuple[Recording, Recording | None]:
    """The EMG and any force."""
    emg, force = read_with_force(
        path, options.fs, options.channel, options.force, dtype=options.dtype, n_channels=options.n_channels
    )
    if options.unit and options.unit != emg.unit:
        if microvolts(emg.unit):
            raise ValueError(f"{path} states its unit as {emg.unit}, not {options.unit}. Leave --unit out.")
        emg = dataclasses.replace(emg, unit=options.unit)
    if options.layout is not None:
        emg = dataclasses.replace(emg, layout_mm=read_layout(options.layout, emg))
    return emg, force


def labelled(found: Decomposition, source: Recording, given: LabelledTemplates | None) -> Result:
    """A result with its recording's unit, clock, channels and layout, and its templates' labels."""
    return dataclasses.replace(as_recorded(found, source), labels=given.labels if given else [], force=None)


def check_rate(path: Path, fs: float) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        hint = f" If that is kHz, give --fs {1000 * fs:g}." if fs < 50 else ""
        raise ValueError(
            f"{path} has a sampling rate of {fs:g} Hz, and decomposition needs {MIN_FS:,.0f} to "
            f"{MAX_FS:,.0f} Hz.{hint}"
        )


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings about the recording, and let all others through."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", RecordingWarning)
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, RecordingWarning):
                messages.append(str(message))
            else:
                show_other(message, category, *where, **more)

        warnings.showwarning = show  # type: ignore[assignment]
        yield messages
