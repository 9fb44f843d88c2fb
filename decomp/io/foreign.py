"""Formats that are known by sight, so that a refusal can name them and say what to do."""

from pathlib import Path

_SIGNATURES = {
    b"XDF:": "an XDF file, whose name must end in .xdf",
    b"TDSm": "a TDMS file, whose name must end in .tdms",
    b"POLY SAMPLE FILE": "a Poly5 file, whose name must end in .poly5",
    b"\x89HDF\r\n": "an HDF5 file, which is read only as NWB or MATLAB",
    b"GDF ": "a GDF file, which is not read",
    b"CEDFILE": "a file of CED's Signal, which is not read",
    b"PAR1": "a Parquet table, which is not read",
    b"%PDF": "a PDF document, which holds no samples",
    b"7z\xbc\xaf": "a 7-Zip archive, which must be unpacked",
    b"Rar!": "a RAR archive, which must be unpacked",
}
_PROGRAMS = {
    **dict.fromkeys((".adicht", ".adidat", ".adibin"), "LabChart"),
    **dict.fromkeys((".hpf", ".emg"), "EMGworks or another EMG system"),
    **dict.fromkeys((".shpf", ".delsys"), "Trigno Discover"),
    **dict.fromkeys((".nse", ".ntt", ".nrd"), "Neuralynx's Cheetah"),
    **{".otb": "the first OT BioLab", ".tdf": "BTS", ".mdx": "BTS", ".wdq": "WinDaq", ".pl2": "Plexon"},
    **{".cnt": "Neuroscan or ANT Neuro", ".fif": "MNE or MEGIN", ".cfs": "CED's Signal", ".tdm": "DIAdem"},
    **{".s2rx": "Spike2's settings", ".spikes": "Open Ephys's spike sorter", ".sev": "TDT's Synapse"},
    **{".dcm": "a DICOM device", ".pkl": "Python's pickle", ".pickle": "Python's pickle"},
}
_PARTS = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk"), "BrainVision's, and its .vhdr"),
    **{".fdt": "EEGLAB's, and its .set", ".tdms_index": "LabVIEW's, and its .tdms"},
}
_ADVICE = "Export the signal as EDF, WAV, MATLAB or CSV."


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2048)


def by_signature(path: Path) -> str:
    """What a file's first bytes say that it is, if it is none of the kinds that are read by those."""
    head = _head(path)
    if head[257:262] == b"ustar":
        return "a tar archive, which must be unpacked or, if it is OT BioLab's, end in .otb+ or .otb4"
    return next((what for mark, what in _SIGNATURES.items() if head.startswith(mark)), "")


def refuse_if_known(path: Path) -> None:
    """Text is spared whatever its name, as programs give their exports all kinds of suffixes."""
    head, suffix = _head(path), path.suffix.lower()
    marked = head.startswith((b"\xff\xfe", b"\xfe\xff", b"\x1f\x8b"))
    binary = not marked and sum(byte < 9 or 13 < byte < 32 for byte in head) > len(head) / 100
    if suffix in _PARTS and (binary or suffix != ".eeg"):
        raise ValueError(f"{path} is a part of a recording of {_PARTS[suffix]} is missing from its folder.")
    if binary and suffix in _PROGRAMS:
        raise ValueError(f"{path} is a file of {_PROGRAMS[suffix]}, whose format is not read. {_ADVICE}")
    if what := by_signature(path) * (binary or head.startswith(b"%PDF")):
        raise ValueError(f"{path} is {what}. {_ADVICE}")
