"""Recognise results whose files have no hash in the register, as in version 1, by the signal they hold."""

import hashlib
import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data.history import revert
from decomp.data.recording import Recording
from decomp.data.result import Decomposition
from decomp.data.signals import pieces
from decomp.io import read_templates
from decomp.io.stored import read_archive
from decomp.jobs import single
from decomp.report.study import Record


def _signal_hash(signal: NDArray[np.generic] | None) -> str:
    digest = hashlib.sha256()
    for part in () if signal is None else pieces(signal):
        digest.update(part.astype(np.float64).tobytes())
    return digest.hexdigest()


def _digest_1(path: Path, options: single.Options) -> str:
    """Version 1's digest. Where the signal is the same too, it proves that the options are."""
    files = [path, *filter(None, [options.templates])]
    if path.suffix.lower() == ".hea":
        beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
        files += [file for file in beside if file.suffix.lower() in (".dat", ".bin")]
    files += [inner for file in files if file.is_dir() for inner in file.rglob("*")]
    stamps = sorted(
        (file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()
    )
    names = ("fs", "channel", "force", "dtype", "n_channels", "exports")
    fields = ", ".join(f"{name}={getattr(options, name)!r}" for name in names)
    chosen = f"Options(templates=None, {fields}, method={options.method | {'threads': 1}!r})"
    return hashlib.sha256(json.dumps([stamps, chosen]).encode()).hexdigest()


def _fits(result: Decomposition, source: Recording, force: Recording | None, options: single.Options) -> bool:
    """Whether the options agree with all that a result tells of those that made it."""
    labels = read_templates(options.templates, source).labels if options.templates else []
    automatic = revert(result)
    stored_force, given_force = (_signal_hash(each.signal) if each else "" for each in (result.force, force))
    asked = {key: each for key, each in options.method.items() if each is not None and key != "learn"}
    asked.setdefault("paths", None)
    return (
        (result.fs, automatic.labels) == (source.fs, labels)
        and (stored_force == given_force or (options.force is None and not stored_force))
        and all(result.settings.get(key) == each for key, each in asked.items())
        and bool(not labels or options.method.get("learn") or not automatic.learnt.any())
    )


class Strays:
    """The results of a study whose content is not known."""

    def __init__(self, study: Path, records: list[Record]) -> None:
        self._study, self._by_signal = study, dict[str, list[Record]]()
        for record in records:
            if record.finished and not record.content:
                try:
                    signal = _signal_hash(read_archive(study / record.name, with_signal=True).signal)
                except (OSError, ValueError):
                    continue
                self._by_signal.setdefault(signal, []).append(record)

    def adopt(self, path: Path, content: str, options: single.Options, wanted: str) -> list[str]:
        """Give the results of this recording its hash. Returns the names of those kept on trust."""
        if not self._by_signal:
            return []
        trusted = []
        try:
            with single.collected_warnings():
                source, force = single.read(path, options)
                for record in self._by_signal.pop(_signal_hash(source.signal), []):
                    result = read_archive(self._study / record.name, with_signal=False)
                    record.content, record.channel = content, options.channel or ""
                    if record.digest_1 == _digest_1(single.file_of(path, options), options):
                        record.options = wanted
                    elif _fits(result, source, force, options):
                        record.options = wanted
                        trusted.append(record.name)
        except (OSError, ValueError):  # The run reports it.
            pass
        return trusted
