"""Read recordings, whatever their format."""

from collections.abc import Sequence
from pathlib import Path

from decomp.data.recording import Recording
from decomp.io import variables
from decomp.io.channels import Channel, as_recording, check_rate, find, listing
from decomp.io.containers import edf_channels, sound_channels
from decomp.io.exports import text_channels
from decomp.io.spike2 import is_spike2, spike2_channels
from decomp.io.wfdb_records import beside, wfdb_channels
from simemg.text.encoding import PathLike, existing, kind_of


def read_recording(path: PathLike, fs: float | None = None, channel: int | str | None = None) -> Recording:
    """Read one channel from WFDB or EMGLAB, EDF, BDF, WAV, MATLAB, NumPy, CSV or text.

    Parameters
    ----------
    path : path-like
        For a WFDB record, its header, its data file or its name without a suffix.
    fs : float, optional
        The sampling rate in Hz, if the file states none. It must agree with one that the file states.
    channel : str or int, optional
        A name, or a number from 0. Needed if the file has several channels.
    """
    file, offered = _open(path, fs)
    places = _main(offered) if channel is None else find(file, offered, channel)
    if len(places) > 1:
        raise ValueError(f"{file} has several channels. Pick one with --channel: {listing(offered)}.")
    return as_recording(file, offered[places[0]], places[0], fs)


def read_recordings(
    path: PathLike, fs: float | None = None, channels: Sequence[int | str] | int | str | None = None
) -> list[Recording]:
    """Read several channels, or all. They may differ in rate and length.

    In a NumPy or MATLAB file with an array called ``emg``, ``signal`` or ``data``, "all" means that array's
    channels. The other arrays are read by name, and a matrix's name gives all its columns.
    """
    file, offered = _open(path, fs)
    if channels is None:
        places = _main(offered)
    else:
        wanted = [channels] if isinstance(channels, int | str) else channels
        places = [place for channel in wanted for place in find(file, offered, channel)]
    return [as_recording(file, offered[place], place, fs) for place in places]


def _main(channels: list[Channel]) -> list[int]:
    return [place for place, channel in enumerate(channels) if not channel.aside]


def _open(path: PathLike, fs: float | None) -> tuple[Path, list[Channel]]:
    if fs is not None:
        check_rate(fs)
    file = Path(path).expanduser()
    if file.suffix.lower() in (".dat", ".bin") and file.is_file():
        file = beside(file.parent, file.stem + ".hea") or file
    elif not file.is_file():
        file = beside(file.parent, file.name + ".hea") or existing(file)
    if file.is_dir():
        hint = f", such as {file / 'signal.csv'}" if (file / "signal.csv").exists() else ""
        raise ValueError(f"{file} is a folder. Give the file of one recording{hint}.")
    channels = _channels(file, fs)
    if not _main(channels):
        raise ValueError(f"{file} holds no channel of samples. Times and text do not count.")
    return file, channels


def _channels(file: Path, fs: float | None) -> list[Channel]:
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
        return variables.array_channels(file, kind, fs)
    return spike2_channels(file) if is_spike2(file) else text_channels(file, fs)
