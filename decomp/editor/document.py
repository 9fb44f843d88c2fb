"""A result that is being edited. Every change is on the disk before it counts."""

import contextlib
import threading
from pathlib import Path
from typing import Any

from decomp.api import Result
from decomp.edit import history, operations
from decomp.io import journal, stored
from decomp.quality import Quality
from decomp.report.folder import own, rewrite_folder

_LONGEST_SNAP_S = 0.005


class Stale(ValueError):
    """An edit that was made on a state which another tab has since changed."""


class Document:
    def __init__(self, folder: Path) -> None:
        from filelock import FileLock, Timeout

        self.folder = (folder.parent if folder.name == stored.ARCHIVE else folder).resolve()
        if not (self.folder / stored.ARCHIVE).is_file():
            raise ValueError(f"{folder} is not the folder of a result: it holds no {stored.ARCHIVE}.")
        self._held = FileLock(self.folder / ".editor.lock", thread_local=False)
        try:
            self._held.acquire(timeout=0)
        except Timeout:
            raise ValueError(f"{folder} is open in another editor.") from None
        self.result = Result(**vars(stored.read_archive(self.folder, with_signal=True)))
        self._stamp = self._archive_stamp()
        own(self.folder, [journal.NAME])
        self.version = self.renumbered = 0
        self.saved = not (self.folder / journal.NAME).exists()
        self._later: list[Result] = []  # what `redo` leads to, the nearest last
        self._changing, self._saving = threading.Lock(), threading.Lock()

    def close(self) -> None:
        self._held.release()

    def _archive_stamp(self) -> tuple[int, int] | None:
        with contextlib.suppress(OSError):
            status = (self.folder / stored.ARCHIVE).stat()
            return status.st_size, status.st_mtime_ns
        return None

    def _check_ours(self) -> None:
        if not self._saving.locked() and self._archive_stamp() != self._stamp:
            raise ValueError(
                f"Another program has replaced the result in {self.folder.name}. Start the editor again."
            )

    def state(self) -> tuple[Result, dict[str, Any]]:
        with self._changing:
            facts = {"version": self.version, "renumbered": self.renumbered, "inputFs": self.result.fs}
            return self.result, facts | {"undo": bool(self.result.edits), "redo": bool(self._later)}

    def apply(self, request: dict[str, Any]) -> str:
        """Make the edit that a page asks for, and say what was done."""
        with self._changing:
            if request.get("version") != self.version:
                raise Stale(
                    "The result was changed in another tab, or since you chose this. Nothing was done."
                )
            self._check_ours()
            old, action = self.result, request.get("action")
            if action in ("undo", "revert"):
                new, later, done = (
                    history.undo(old),
                    [*self._later, old],
                    f"Undone: {old.edits[-1]['action']}.",
                )
                while action == "revert" and new.edits:
                    new, later, done = (
                        history.undo(new),
                        [*later, new],
                        "This is the automatic result. Redo leads on from it.",
                    )
            elif action == "redo":
                if not self._later:
                    raise ValueError("There is no edit to redo.")
                *later, new = self._later
                done = f"Redone: {new.edits[-1]['action']}."
            else:
                new, later = self._edited(old, request), []
                done = f"Done: {new.edits[-1]['action']}."
            journal.append(self.folder, old, new)
            self.result, self._later, self.version, self.saved = new, later, self.version + 1, False
            self.renumbered = (
                self.version
                if len(new.spikes) < len(old.spikes) or action in ("undo", "revert")
                else self.renumbered
            )
            return done

    @staticmethod
    def _edited(result: Result, request: dict[str, Any]) -> Result:
        from decomp.edit.waveforms import best_sample

        action, numbers = (
            request.get("action"),
            [request.get(name, 0) for name in ("unit", "to", "sample", "end", "reach")],
        )
        if not all(type(number) is int for number in numbers):
            raise ValueError("Units and samples must be whole numbers.")
        unit, to, sample, end, reach = numbers
        sample, longest = min(max(sample, 0), result.n_samples - 1), round(_LONGEST_SNAP_S * result.fs)
        reach = min(max(reach, 0), longest)
        match action:
            case "add":
                return operations.add(
                    result, unit, best_sample(result, operations.check_unit(result, unit), sample, reach)
                )
            case "remove":
                return operations.remove(result, unit, sample)
            case "move":
                at = best_sample(
                    operations.remove(result, unit, sample),
                    operations.check_unit(result, to),
                    sample,
                    longest // 2,
                )
                return operations.move(result, unit, sample, to, at)
            case "start":
                return operations.start(result, best_sample(result, None, sample, reach))
            case "merge":
                return operations.merge(result, [unit, to])
            case "split":
                return operations.split(result, unit)
            case "drop":
                return operations.drop(result, unit)
            case "accept" | "reject":
                again = result.unit_decisions()[operations.check_unit(result, unit)].mark == f"{action}ed"
                return operations.mark(result, unit, None if again else f"{action}ed")
            case "refine":
                return operations.refine(result)
            case "resolve":
                return operations.refine(result, sample, min(end, result.n_samples))
        raise ValueError(f"There is no edit {action!r}.")

    def save(self, result: Result, quality: Quality) -> None:
        """Rewrite the folder's files for a state. Edits may go on meanwhile, and then stay in the journal."""
        self._check_ours()
        with self._saving:
            rewrite_folder(self.folder, result, quality, self.folder.name)
            self._stamp = self._archive_stamp()
        with self._changing:
            if self.result is result:
                (self.folder / journal.NAME).unlink(missing_ok=True)
                self.saved = True
