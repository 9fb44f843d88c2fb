"""A result that is being edited. Every change is on the disk before it counts."""

import contextlib
import threading
from pathlib import Path
from typing import Any, NamedTuple

from decomp.api import Result
from decomp.data import history
from decomp.edit import changes
from decomp.editor import actions
from decomp.io import journal, stored
from decomp.quality import Quality
from decomp.report import study
from decomp.report.folder import hold, is_behind, own, rewrite_folder, title_of
from simemg.files import clear_partial

_REVERT = "back to automatic"


class Stale(ValueError):
    """An edit that was made on a state which another tab has since changed."""


class Replaced(ValueError):
    """The folder no longer holds the result that is being edited."""


class Done(NamedTuple):
    words: str
    focus: int | None  # the name of the unit to choose now


class Document:
    def __init__(self, folder: Path) -> None:
        self.folder = (folder.parent if folder.name == stored.ARCHIVE else folder).resolve()
        if not (self.folder / stored.ARCHIVE).is_file():
            raise ValueError(f"{folder} is not the folder of a result: it holds no {stored.ARCHIVE}.")
        if not (lock := hold(self.folder)):
            raise ValueError(f"{folder} is open in another editor.")
        self._held, self._stamp = lock, self._archive_stamp()
        self.result = Result(**vars(stored.read_archive(self.folder, with_signal=True)))
        self.result.title = title_of(self.folder, self.result)
        own(self.folder, [journal.NAME])
        clear_partial(self.folder, ".partial-*")  # Earlier editors chose other names.
        self.version = self.renumbered = 0
        self._later: list[tuple[Result, str]] = []  # what `redo` leads to, the nearest last
        self._changing, self._saving = threading.Lock(), threading.Lock()

    def close(self) -> None:
        self._held.release()

    def _archive_stamp(self) -> tuple[int, int] | None:
        with contextlib.suppress(OSError):
            status = (self.folder / stored.ARCHIVE).stat()
            return status.st_size, status.st_mtime_ns
        return None

    @property
    def replaced(self) -> bool:
        """Whether another program has put its own result in the folder, or taken this one away."""
        stamp = self._stamp
        return self._archive_stamp() != stamp and not self._saving.locked() and stamp == self._stamp

    @property
    def saved(self) -> bool:
        """Whether the folder's tables, report and exports are those of the result."""
        return not self.replaced and not is_behind(self.folder)

    def check_ours(self) -> None:
        if self.replaced:
            raise Replaced(
                f"Another program has replaced the result in {self.folder.name}. Nothing was saved. "
                f"A result that simemg replaces moves, with its corrections, to {self.folder.name}.1 or the "
                "next free number. Start the editor again on the one that you want."
            )

    def state(self) -> tuple[Result, dict[str, Any]]:
        with self._changing:
            facts = {"version": self.version, "renumbered": self.renumbered, "inputFs": self.result.fs}
            steps = {"undo": bool(self.result.edits), "redo": bool(self._later), "saved": self.saved}
            return self.result, facts | steps

    def apply(self, request: dict[str, Any]) -> Done:
        """Make the edit that a page asks for, and say what it changed."""
        with self._changing:
            if request.get("version") != self.version:
                raise Stale(
                    "The result was changed in another tab, or since you chose this. Nothing was done."
                )
            self.check_ours()
            old = self.result
            new, later, done = self._step(request)
            journal.append(self.folder, old, new)
            self.result, self._later, self.version = new, later, self.version + 1
            if len(new.spikes) < len(old.spikes) or request["action"] in ("undo", "revert"):
                self.renumbered = self.version
            return Done(f"{done} {changes.describe(old, new)}", actions.focus(old, new))

    def _step(self, request: dict[str, Any]) -> tuple[Result, list[tuple[Result, str]], str]:
        """The next state, those that `redo` then leads to, and the step's name."""
        old = self.result
        match request.get("action"):
            case "undo":
                new, action = history.undo(old), old.edits[-1]["action"]
                return new, [*self._later * (action != _REVERT), (old, action)], f"Undone: {action}."
            case "redo":
                if not self._later:
                    raise ValueError("There is no edit to redo.")
                *later, (state, action) = self._later
                return history.edited(old, history.entries(state), action), later, f"Redone: {action}."
            case "revert":
                if not old.edits:
                    raise ValueError("This is the automatic result already.")
                state, later = old, []
                while state.edits:
                    later.append((state, state.edits[-1]["action"]))
                    state = history.undo(state)
                new = history.edited(old, history.entries(state), _REVERT)
                return new, later, "This is the automatic result. Undo brings your corrections back."
        new = actions.edited(old, request)
        return new, [], f"Done: {new.edits[-1]['action']}."

    def save(self, result: Result, quality: Quality) -> None:
        """Rewrite the folder's files for a state. Edits may go on meanwhile, and then stay in the journal."""
        self.check_ours()
        with self._saving:
            rewrite_folder(self.folder, result, quality)
            self._stamp = self._archive_stamp()
        with self._changing:
            if self.result is result:
                (self.folder / journal.NAME).unlink(missing_ok=True)
        study.refresh(self.folder)
