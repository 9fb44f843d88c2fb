"""A simulation on disk: one archive that holds all of it, and CSV files for people and other programs."""

import dataclasses
import json
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from simemg.checks import Floats
from simemg.files import output_folder
from simemg.firing import FiringLaw
from simemg.simulation import Simulation
from simemg.synthesis import blocks

FORMAT = "simemg simulation"
VERSION = 3  # 2 allows several channels, and 3 a whole muscle. The lowest that will do is written.
ARCHIVE = "simulation.npz"
_ARRAYS = ("signal", "clean", "templates", "rough_templates")
_MUSCLE = ("force", "drive", "thresholds", "layout_mm")
_LISTS = ("spikes", "spike_times_s", "active_s")


def save(sim: Simulation, folder: str | os.PathLike[str]) -> Path | None:
    """Write `sim` to `folder`, and return where an earlier result there has moved to, if there was one.

    The files are ``simulation.npz``, which `load` reads, ``signal.csv``, ``templates.csv`` (the rough
    ones), ``true_templates.csv`` and ``truth.csv``; and for a whole muscle, ``force.csv``.
    """
    with output_folder(folder, "simulation") as out:
        _write_archive(out.path / ARCHIVE, sim)
        rows = (
            np.column_stack([np.arange(block.start, block.stop) / sim.fs, sim.signal[block]])
            for block in blocks(len(sim.signal))
        )
        names = [f"emg{k}" for k in range(sim.signal.shape[1])] if sim.signal.ndim > 1 else ["emg"]
        if sim.force is not None:
            names = [f"{name} (uV)" for name in names]
            _write_csv(
                out.path / "force.csv",
                "time_s,force (%)",
                "%.13g,%.6g",
                [np.column_stack([np.arange(len(sim.force)) / sim.fs, 100 * sim.force])],
            )
        _write_csv(
            out.path / "signal.csv", ",".join(["time_s", *names]), "%.13g" + ",%.9g" * len(names), rows
        )
        _write_templates(out.path / "templates.csv", sim.rough_templates, sim.fs)
        _write_templates(out.path / "true_templates.csv", sim.templates, sim.fs)
        units = np.repeat(np.arange(sim.n_units), list(map(len, sim.spikes)))
        truth = np.column_stack([units, np.concatenate(sim.spike_times_s), np.concatenate(sim.spikes)])
        truth = truth[np.argsort(truth[:, 1], kind="stable")]
        _write_csv(out.path / "truth.csv", "unit,time_s,sample", "%d,%.13g,%d", [truth])
    return out.kept


def load(path: str | os.PathLike[str]) -> Simulation:
    """Reopen a simulation from the folder that `save` wrote, or from its ``simulation.npz``."""
    file = Path(path).expanduser()
    if file.is_dir():
        file /= ARCHIVE
    with file.open("rb") as handle:
        try:
            archive = np.lib.npyio.NpzFile(handle)
            header = json.loads(archive["header"].item())
            if header["format"] == FORMAT and header["version"] in range(1, VERSION + 1):
                return _read_archive(archive, header)
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(f"{file} is not a saved simulation, or is damaged.") from error
    raise ValueError(
        f"{file} holds a {header['format']} of version {header['version']}; "
        f"this release reads a {FORMAT} up to version {VERSION}."
    )


def _write_archive(path: Path, sim: Simulation) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION if sim.force is not None else sim.signal.ndim,
        "fs": sim.fs,
        "noise_sd": sim.noise_sd,
        "laws": [dataclasses.astuple(law) for law in sim.laws],
        "options": sim.options,
    }
    arrays = {name: getattr(sim, name) for name in _ARRAYS + _MUSCLE if getattr(sim, name) is not None}
    arrays |= {f"{name}_{unit}": item for name in _LISTS for unit, item in enumerate(getattr(sim, name))}
    np.savez(path, header=json.dumps(header), **arrays)


def _read_archive(archive: Any, header: dict[str, Any]) -> Simulation:
    laws = [FiringLaw(tuple(times), tuple(t0), tuple(beta), rest) for times, t0, beta, rest in header["laws"]]
    fields = {name: archive[name] for name in _ARRAYS} | {
        name: archive[name] for name in _MUSCLE if name in archive
    }
    fields |= {name: [archive[f"{name}_{unit}"] for unit in range(len(laws))] for name in _LISTS}
    return Simulation(
        fs=header["fs"], noise_sd=header["noise_sd"], laws=laws, options=header["options"], **fields
    )


def _write_templates(path: Path, templates: Floats, fs: float) -> None:
    channels = [f" ch{k}" for k in range(templates.shape[2])] if templates.ndim > 2 else [""]
    names = [f"unit{unit}{on}" for unit in range(len(templates)) for on in channels]
    columns = templates.swapaxes(0, 1).reshape(-1, len(names))
    table = np.column_stack([np.arange(len(columns)) * 1000 / fs, columns])
    _write_csv(path, ",".join(["time_ms", *names]), "%.13g" + ",%.9g" * len(names), [table])


def _write_csv(path: Path, header: str, row_format: str, tables: Iterable[Floats]) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(header + "\n")
        for table in tables:
            # One format call for a whole block is several times quicker than numpy.savetxt.
            file.write((row_format + "\n") * len(table) % tuple(table.ravel().tolist()))
