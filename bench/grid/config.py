"""Turn Hydra overrides into the settings of runs."""

import dataclasses
import difflib
import itertools
import math
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from bench.grid.methods import locate
from bench.grid.results import check_destination
from bench.grid.settings import MUSCLE_KEYS, Settings, electrode_fs, given, whole
from simemg.troubles import parse

MAX_CELLS = 10_000
MAX_RUNS = 100_000

# The wheel carries conf/ inside the package; a checkout has it beside the package.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_GROUPS = ("engine", "signal")
_GRID_KEYS = ("name", "signals", "latency_signals", "jobs")
_SIGNAL_KEYS = ("troubles", "channels", *MUSCLE_KEYS)
_RUN_KEYS = (
    *("mus", "duration_s", "fs", "snr_db", "seed", "templates", "mode"),
    *("paths", "passes", "backend", "threads", "chunk_ms", "max_delay_ms"),
)


@dataclass
class Grid:
    """The runs that go into one result folder, and the config of each cell as Hydra composed it."""

    name: str
    jobs: int | None
    runs: list[Settings] = field(default_factory=list)
    cells: list[dict[str, Any]] = field(default_factory=list)


def quoted(text: str) -> str:
    """Quote any text as the value of an override."""
    return QuotedString(text, Quote.single).with_quotes()


class Composer:
    """Composes configs from ``conf/`` and the user's own folders. Get one from `composer`."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders = folders
        self._composed: dict[tuple[tuple[str, str], ...], DictConfig] = {}
        self._search = f"hydra.searchpath=[{','.join(quoted(f'file://{path}') for path in folders)}]"

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        with _one_line_errors(), warnings.catch_warnings(action="ignore"):
            return hydra.compose("config", [self._search, *overrides], return_hydra_config=True)

    def engine(self, name: str, **values: Any) -> Settings:
        """Return the settings of the first run of an engine's config, with some keys changed."""
        return _settings(self._cell({"engine": name, **values}))

    def grids(self, overrides: Sequence[str]) -> list[Grid]:
        """Expand a sweep into a grid for each `name`. Cells that differ only in their seeds are pooled."""
        axes = dict(filter(None, map(_axis, overrides)))
        if math.prod(map(len, axes.values())) > MAX_CELLS:
            raise ValueError(f"The sweep has more than the limit of {MAX_CELLS} cells.")
        grids: dict[str, Grid] = {}
        runs: dict[tuple[str, str], Settings] = {}
        for chosen in itertools.product(*axes.values()):
            cell = self._cell(dict(zip(axes, chosen, strict=True)))
            name, first = check_destination(cell["name"]), _settings(cell)
            jobs = None if cell["jobs"] is None else whole("jobs", cell["jobs"], 1)
            grids.setdefault(name, Grid(name, jobs)).cells.append(cell)
            with_latency = 0 if first.target else whole("latency_signals", cell["latency_signals"], 0)
            if len(runs) + whole("signals", cell["signals"], 1) > MAX_RUNS:
                raise ValueError(f"The sweep has more than the limit of {MAX_RUNS} runs.")
            for index in range(cell["signals"]):
                run = dataclasses.replace(first, seed=first.seed + index, latency=index < with_latency)
                runs.setdefault((name, repr(run.columns())), run)
        for (name, _), run in runs.items():
            grids[name].runs.append(run)
            if (run.signal == "muscle") != (grids[name].runs[0].signal == "muscle"):
                raise ValueError("Whole muscles have indices of their own: give them a grid of their own.")
        return list(grids.values())

    def _cell(self, values: dict[str, Any]) -> dict[str, Any]:
        if any(values.get(key) is not None for key in MUSCLE_KEYS):
            values = {"signal": "muscle"} | values
        # Composing is slow, so Hydra does it once for each choice of groups, and the values go on top.
        groups = tuple((group, str(values[group])) for group in _GROUPS if group in values)
        if groups not in self._composed:
            for group, choice in groups:
                self._check_choice(group, choice)
            self._composed[groups] = self.compose([f"{group}={quoted(choice)}" for group, choice in groups])
        composed = self._composed[groups]
        config = OmegaConf.masked_copy(composed, [*_GROUPS, *_GRID_KEYS, *_RUN_KEYS, *_SIGNAL_KEYS])
        if "muscle" in composed.signal:
            if strange := [key for key in ("mus", "snr_db", "troubles") if key in values]:
                raise ValueError(f"A whole muscle has no '{strange[0]}': set effort, or signal.noise_uv.")
            values = dict(composed.signal.muscle) | values
        with _one_line_errors():
            for key, value in values.items():
                if key not in _GROUPS:
                    # An option need not stand in its group's file: the engine or the simulator judges it.
                    OmegaConf.update(config, key, value, force_add=True)
            cell = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        return cell | {f"{group}_choice": composed.hydra.runtime.choices[group] for group in _GROUPS}

    def _check_choice(self, group: str, choice: str) -> None:
        files = (file for folder in (CONF, *self.folders) for file in (folder / group).glob("*.yaml"))
        if choice not in (choices := sorted({file.stem for file in files})):
            raise ValueError(f"Unknown {group} '{choice}'. The choices are {', '.join(choices)}.")


@contextmanager
def composer(config_dir: Path | None = None) -> Iterator[Composer]:
    """Start Hydra. The user's groups, and their code, may lie in `config_dir` or ``./conf``."""
    if config_dir is not None and not config_dir.is_dir():
        raise ValueError(f"--config-dir {config_dir} is not a folder.")
    folders = [path.resolve() for path in (config_dir, Path("conf")) if path and path.is_dir()]
    folders = [folder for folder in folders if folder != CONF]
    sys.path += [str(folder) for folder in (Path.cwd(), *folders) if str(folder) not in sys.path]
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), job_name="bench", version_base="1.3"):
        yield Composer(folders)


def _settings(cell: dict[str, Any]) -> Settings:
    values = {key: cell[key] for key in _RUN_KEYS}
    # Hydra reads the word "true" as a boolean.
    values["templates"] = "true" if cell["templates"] is True else cell["templates"]
    label, options, signal = cell["engine_choice"], dict(cell["engine"]), dict(cell["signal"])
    if cell["troubles"] is not None:
        parse(cell["troubles"])
        signal["troubles"] = cell["troubles"]
    kind = "realistic" if signal.pop("realistic", False) else "protocol"
    of_muscle = given(**{key: cell[key] for key in MUSCLE_KEYS})
    if signal.pop("muscle", None) is not None:
        kind, signal = "muscle", of_muscle | given(channels=cell["channels"]) | signal
        if values["fs"] is None:
            values["fs"] = electrode_fs(signal.get("electrode", "concentric"))
    elif of_muscle:
        raise ValueError(
            f"'{next(iter(of_muscle))}' is for a whole muscle, not for signal={cell['signal_choice']}."
        )
    elif whole("channels", cell["channels"], 1) > 1:
        signal["channels"] = cell["channels"]
    target = options.pop("_target_", None)
    if target:
        locate(target)
        # These keys belong to decomp. Blanking them makes a sweep over them run another method only once.
        values |= {"paths": options.get("paths"), "passes": None, "backend": "cpu", "max_delay_ms": None}
    elif "name" not in options:
        raise ValueError(
            f"The config of engine '{label}' needs a _target_, or the name of an engine of decomp."
        )
    else:
        for key in ("paths", "passes", "max_delay_ms"):
            preset = options.pop(key, None)
            values[key] = preset if values[key] is None else values[key]
    return Settings(
        engine=label if target else options.pop("name"),
        label=label,
        target=target,
        engine_options=options,
        signal=kind,
        signal_options=signal,
        **values,
    )


def _axis(text: str) -> tuple[str, list[Any]] | None:
    """Return an override's key and values, or None if it is for Hydra itself."""
    if text.startswith("name=") and not re.search(r"[,'\"$]", text):
        # As typed: Hydra's grammar would refuse accents, and turn 007 into 7.
        return "name", [text.removeprefix("name=")]
    try:
        override = OverridesParser.create().parse_override(text)
    except HydraException as error:
        raise ValueError(f"Cannot read '{text}': write key=value or key=a,b,c, with no spaces.") from error
    key = override.key_or_group
    if override.is_delete():
        raise ValueError(f"Cannot remove '{key}': give it a value.")
    if key.startswith(("hydra.", "hydra/")):
        if override.is_sweep_override():
            raise ValueError(f"'{key}' takes one value: Hydra's own keys cannot be swept.")
        return None
    known = [*_GROUPS, *_GRID_KEYS, *_RUN_KEYS, *_SIGNAL_KEYS]
    if key not in known and not key.startswith(("engine.", "signal.")):
        close = difflib.get_close_matches(key, known, 1)
        hint = f"Did you mean '{close[0]}'?" if close else f"The keys are {', '.join(known)}."
        raise ValueError(f"Unknown key '{key}'. {hint}")
    if not override.is_sweep_override():
        return key, [override.value()]
    if not override.is_discrete_sweep():
        raise ValueError(f"'{text}' is not a list or a range of values.")
    values = itertools.islice(override.sweep_iterator(), MAX_CELLS + 1)
    return key, [Override._convert_value(value) for value in values]


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = (str(error) or str(error.__cause__)).split("Config search path")[0]
        if "hydra/launcher" in text and "submitit" in text:
            text += " The submitit launchers come with the extra 'slurm'."
        raise ValueError(" ".join(text.split())) from error
