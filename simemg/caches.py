"""A place for numba's compiled code, where neither the package nor the home folder can be written."""

import atexit
import contextlib
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _usual_folders() -> list[Path]:
    """Those that numba tries. On Windows a user always has one."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, as Path.home raises for a user who has none.
    caches = home / "Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME")
    given, own = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__"
    return [Path(folder) for folder in (given, own, Path(caches or home / ".cache", "numba")) if folder]


def _private_folder() -> str:
    """The cache holds pickles, so a folder that others can write is never used."""
    folder = Path(tempfile.gettempdir(), f"simemg-numba-{os.getuid()}")
    with contextlib.suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        facts = folder.lstat()
        if facts.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700 and facts.st_uid == os.getuid():
            return str(folder)
    passing = tempfile.mkdtemp(prefix="simemg-numba-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return passing


def provide_cache() -> None:
    if os.name != "posix" or any(map(_is_writable, _usual_folders())):
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()
