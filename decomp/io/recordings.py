"""Read recordings, whatever their format."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from decomp.data.recording import Recording
from decomp.io import native, variables
from decomp.io.arrays import array_channels
from decomp.io.assemble import assemble
from decomp.io.channels import Channel, check_rate, details, find, listing, named
from decomp.io.containers import edf_channels, flat_channels, sound_channels
from decomp.io.exports import text_channels, workbook_channels
from decomp.io.spike2 import is_spike2, spike2_channels
from decomp.io.wfdb_records import beside, wfdb_channels
from simemg.text.encoding import PathLike, existing, is_workbook, kind_of

Choice = int | str | Sequence[int | str] | None


def read_recording(
    path: PathLike,
    fs: float | None = None,
    channel: Choice = None,
    *,
    dtype: str | None = None,
    n_channels: int | None = None,
) -> Recording:
    """Read one channel, or several that share a clock. ``docs/files.md`` lists the formats.

    Parameters
    ----------
    path : path-like
        For a WFDB record, its header, its data file or its name without a suffix.
    fs : float, optional
        The sampling rate in Hz, if the file states none. It must agree with one that the file states.
    channel : str, int or a sequence of them, optional
        A name or a number from 0; several, as in ``"0,2,4-7"``; or ``"all"``, for those at the highest rate.
        Needed if the file has several channels.
    dtype, n_channels : optional
        For a file of bare, interleaved samples: their NumPy type, such as ``"int16"``, and how many channels.
    """
    return read_with_force(path, fs, channel, None, dtype=dtype, n_channels=n_channels)[0]


def read_with_force(
    path: PathLike,
    fs: float | None,
    channel: Choice,
    force: int | str | None,
    *,
    dtype: str | None = None,
    n_channels: int | None = None,
) -> tuple[Recording, Recording | None]:
    """Read the EMG, and a force that may have a rate of its own. The force is no candidate for the EMG."""
    file, offered = _open(path, fs, dtype, n_channels)
    beside = [] if force is None else _one(file, offered, find(file, offered, force), "--force")
    places = choose(file, offered, channel, [place for place in _main(offered) if place not in beside])
    if not places or set(beside) & set(places):
        raise ValueError(f"--force must name another channel than the EMG. {file} has: {listing(offered)}.")
    emg = assemble(file, offered, places, fs)
    if not beside:
        return emg, None
    return emg, assemble(
        file, offered, beside, emg.fs if offered[beside[0]].fs in (None, offered[places[0]].fs) else None
    )


def read_recordings(path: PathLike, fs: float | None = None, channels: Choice = None) -> list[Recording]:
    """Read several channels, or all, each by itself. They may differ in rate and length.

    In a NumPy or MATLAB file with an array called ``emg``, ``signal`` or ``data``, "all" means that array's
    channels. The other arrays are read by name, and a matrix's name gives all its columns.
    """
    file, offered = _open(path, fs)
    if channels is None:
        places = _main(offered)
    else:
        wanted = [channels] if isinstance(channels, int | str) else channels
        places = [place for channel in wanted for place in find(file, offered, channel)]
    return [assemble(file, offered, [place], fs) for place in places]


def _main(channels: list[Channel]) -> list[int]:
    return [place for place, channel in enumerate(channels) if not channel.aside]


def _one(file: Path, offered: list[Channel], places: list[int], option: str = "--channel") -> list[int]:
    if len(places) > 1:
        raise ValueError(
            f"{file} has several channels ({details(offered)}). Pick "
            f"{'one, several or all' if option == '--channel' else 'one'} with {option}: {listing(offered)}."
        )
    return places


def choose(file: Path, offered: list[Channel], wanted: Choice, main: list[int]) -> list[int]:
    if wanted is None:
        return _one(file, offered, main)
    if isinstance(wanted, str) and not named(offered, wanted.strip()):
        if wanted.strip().lower() == "all":
            highest = max((offered[place].fs or 0 for place in main), default=0)
            return [place for place in main if (offered[place].fs or 0) >= 0.999 * highest]
        wanted = [word for part in wanted.split(",") for word in _spelt_out(offered, part.strip())]
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        return _one(file, offered, find(file, offered, wanted))
    places = [place for word in wanted for place in find(file, offered, word)]
    if len(set(places)) < len(places) or not places:
        raise ValueError(f"--channel must name each channel once. {file} has: {listing(offered)}.")
    return places


def _spelt_out(offered: list[Channel], word: str) -> Sequence[int | str]:
    span = None if named(offered, word) else re.fullmatch(r"(\d{1,4})-(\d{1,4})", word)
    return range(int(span[1]), int(span[2]) + 1) if span else [word]


def locate(path: PathLike) -> Path:
    """The file that is opened for a path: for a WFDB record, its header."""
    file = Path(path).expanduser()
    if file.suffix.lower() in (".dat", ".bin") and file.is_file():
        return beside(file.parent, file.stem + ".hea") or file
    return file if file.is_file() else beside(file.parent, file.name + ".hea") or existing(file)


def _open(
    path: PathLike, fs: float | None, dtype: str | None = None, n_channels: int | None = None
) -> tuple[Path, list[Channel]]:
    if fs is not None:
        check_rate(fs)
    if dtype is not None or n_channels is not None:
        return existing(path), flat_channels(existing(path), dtype, n_channels)
    file = locate(path)
    channels = _channels(file, fs)
    if not _main(channels):
        raise ValueError(f"{file} holds no channel of samples. Times and text do not count.")
    return file, channels


def _channels(file: Path, fs: float | None) -> list[Channel]:
    if file.is_dir():
        if inner := native.file_in(file):
            return native.native_channels(inner)
        hint = f", such as {file / 'signal.csv'}" if (file / "signal.csv").exists() else ""
        raise ValueError(f"{file} is a folder. Give the file of one recording{hint}.")
    kind = kind_of(file)
    if kind == "eaf" or file.suffix.lower() == ".ann":
        raise ValueError(f"{file} is an annotation, not a recording.")
    if kind == "wfdb":
        return wfdb_channels(file)
    if kind in ("edf", "bdf"):
        return edf_channels(file, kind)
    if kind == "sound":
        return sound_channels(file)
    if kind in variables.KINDS:
        return array_channels(file, kind, fs)
    if native.is_native(file):
        return native.native_channels(file)
    if is_workbook(file):
        return workbook_channels(file, fs)
    return spike2_channels(file) if is_spike2(file) else text_channels(file, fs)
