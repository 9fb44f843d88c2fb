"""What a result was measured with. Results get published, so nothing here names a host, a user or a path."""

import hashlib
import inspect
import json
import os
import platform
import subprocess
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
CODE = ("simemg", "decomp", "bench", "conf")
CHANGED = " with changes"

_PACKAGE = Path(__file__).resolve().parents[1]
_RUN_MODULES = ("runs", "settings", "signals", "streams", "batches", "timer", "yields")
_LIBRARIES = (
    *("simemg", "numpy", "scipy", "numba", "scikit-learn", "pandas", "hydra-core"),
    *("spikeinterface", "mountainsort5", "muniverse-emg"),
)


def describe() -> dict[str, Any]:
    """Return the date, code, versions and machine of this process."""
    return {
        "format_version": FORMAT_VERSION,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": commit(),
        "code_digest": code_digest(),
        "versions": versions(),
        "machine": {
            "cpu": cpu_model(),
            "cores": cores(),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


@cache
def cpu_model() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def cores() -> int:
    """Return the number of cores that this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


@cache
def code_digest() -> str:
    """Return a digest of the code, data and library versions that decide a run."""
    files = [_PACKAGE / "scoring.py", *(_PACKAGE / "grid" / f"{name}.py" for name in _RUN_MODULES)]
    for package in ("simemg", "decomp"):
        spec = util.find_spec(package)
        for folder in spec.submodule_search_locations or () if spec else ():
            files += sorted(path for path in Path(folder).rglob("*") if "__pycache__" not in path.parts)
    return digest([files_digest(files), versions()])


@cache
def source_digest(function: Callable[..., Any]) -> str:
    """Return a digest of a function's module, and of the modules from its source tree that it imports."""
    first = inspect.getmodule(function)
    if first is None or not getattr(first, "__file__", None):
        return ""
    root = Path(inspect.getfile(first)).parents[first.__name__.count(".") + hasattr(first, "__path__")]
    files: set[Path] = set()
    waiting = [first]
    while waiting:
        module = waiting.pop()
        file = Path(getattr(module, "__file__", None) or os.devnull)
        if file in files or not file.is_relative_to(root):
            continue
        # An installed library counts as the function's own code only if the function is part of it.
        if "site-packages" in file.parts and module.__name__.split(".")[0] != first.__name__.split(".")[0]:
            continue
        files.add(file)
        waiting += filter(None, map(inspect.getmodule, list(vars(module).values())))
    if "site-packages" not in root.parts:
        # A constant imported from a neighbouring module leaves no trace of its origin.
        files.update(Path(inspect.getfile(first)).parent.glob("*.py") if root != _PACKAGE.parent else ())
    return files_digest(sorted(files))


def stamps(path: Path) -> list[tuple[int, int]]:
    """Return the size and time of a folder's files, or of a file and those that share its stem."""
    files = path.rglob("*") if path.is_dir() else path.parent.glob("*")
    chosen = sorted(file for file in files if file.is_file() and (path.is_dir() or file.stem == path.stem))
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in chosen]


def files_digest(files: Iterable[Path]) -> str:
    return digest(
        [(file.name, hashlib.sha256(file.read_bytes()).hexdigest()) for file in files if file.is_file()]
    )


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()[:20]


def commit() -> str | None:
    """Return the checkout's commit, marked if its code has changed since; None outside a checkout."""
    root = _PACKAGE.parent
    if not (root / ".git").exists():
        return None
    try:
        head, changes = (
            subprocess.run(
                ["git", *words], cwd=root, capture_output=True, text=True, check=True
            ).stdout.strip()
            for words in (
                ("rev-parse", "--short=12", "HEAD"),
                ("--no-optional-locks", "status", "--porcelain", *CODE),
            )
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return head + CHANGED if changes else head
