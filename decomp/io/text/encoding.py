"""What kind of file a path holds, and the one place where bytes become text."""

import codecs
import contextlib
import errno
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from decomp.io.text import workbooks

PathLike = str | os.PathLike[str]

_SIGNATURES = {
    "numpy": (b"\x93NUMPY",),
    "zip": (b"PK\x03\x04", b"PK\x05\x06"),
    "matlab": (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"),
    "bdf": (b"\xffBIOSEMI",),
    "sound": (b"RIFF", b"RIFX", b"RF64", b"fLaC"),
}
_SUFFIXES = {
    **{".npy": "numpy", ".npz": "zip", ".mat": "matlab", ".edf": "edf", ".bdf": "bdf"},
    **{".wav": "sound", ".flac": "sound", ".hea": "wfdb", ".eaf": "eaf"},
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing(path: PathLike) -> Path:
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(file))
    return file


def kind_of(path: Path) -> str:
    """Name a file's format, by its first bytes or else by its suffix. All that is left is "text"."""
    with path.open("rb") as file:
        head = file.read(2048)
    suffix = path.suffix.lower()
    if not head:
        raise ValueError(f"{path} is empty.")
    if is_workbook(path):
        return "text"
    return _signed(head) or _SUFFIXES.get(suffix, "text")


def has_signature(path: Path) -> bool:
    """Whether a file's first bytes are those of a format that `kind_of` knows."""
    with path.open("rb") as file:
        return bool(_signed(file.read(2048)))


def _signed(head: bytes) -> str:
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if b"emglab_annotation_file" in head.replace(b"\0", b""):
        return "eaf"
    return "edf" * (head.startswith(b"0       ") and head[170:179:8] == b".." and b"\n" not in head[:256])


def is_workbook(path: Path) -> bool:
    """Some programs give plain text a workbook's suffix, so the first bytes count too."""
    if path.suffix.lower() not in workbooks.SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheet_paths(path: Path) -> list[Path]:
    """A path for `open_text`, such as ``book.xlsx/Trial 2``, for each sheet that holds a table."""
    with decoding(path, "a workbook"):
        return [path / name for name in workbooks.sheets(path)]


@contextlib.contextmanager
def decoding(path: Path, what: str) -> Iterator[None]:
    """Word the failure of another library's parser, which may raise anything on a damaged file."""
    try:
        yield
    except (MemoryError, PermissionError, ImportError):
        raise
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:120].rstrip(".") or type(error).__name__
        raise ValueError(f"{path} is not {what}, or is truncated or damaged ({cause}).") from error


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers are ASCII in every code page, so a wrong guess here can only misspell a name.
codecs.register_error("decomp.windows", _as_windows)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open text in UTF-8, UTF-16, UTF-32 or Windows-1252, gzipped or not, with any line ends as LF.

    A workbook gives its only sheet of numbers.
    """
    if is_workbook(path):
        path, *others = sheet_paths(path)
        if others:
            raise ValueError(f"{path.parent} has tables on several sheets. Save the right one as CSV.")
    if is_workbook(path.parent):
        yield io.StringIO(workbooks.sheets(path.parent)[path.name])
        return
    with path.open("rb") as raw:
        binary = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        try:
            head = binary.read(4096)
            binary.seek(0)
            encoding = _encoding(head)
            start = head.decode(encoding, "ignore")
            if sum(char < " " and char not in "\t\n\r\f" for char in start) > 1 + len(start) / 100:
                hint = " If it holds WFDB samples, put its .hea header beside it."
                hint *= path.suffix.lower() in (".dat", ".bin")
                raise ValueError(
                    f"{path} is not text, nor any binary format that can be read.{hint} Export it as EDF, "
                    "WAV, MATLAB or CSV; if it holds bare samples, give --dtype and --n-channels."
                )
            with io.TextIOWrapper(binary, encoding, errors="decomp.windows") as file:
                yield file
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is a truncated or damaged gzip file.") from error


def read_text(path: Path) -> str:
    with open_text(path) as file:
        return file.read().strip("\ufeff\x1a\0")
