"""Work that runs beside a stream, and whose end falls on a sample that the work itself decides."""

import threading
from collections.abc import Generator
from typing import Generic, TypeVar

T = TypeVar("T")


class Job(Generic[T]):
    """Runs a generator on a thread. It yields the seconds of signal that each next step gets.

    The stream may go on up to `due`. It waits there only if the machine is slower than those values assume.
    """

    def __init__(self, steps: Generator[float, None, T], position: int, samples_per_s: float) -> None:
        self.due, self._samples_per_s = position, samples_per_s
        self._outcome: list[T] = []
        self._error: BaseException | None = None
        self._cancelled, self._change = False, threading.Condition()
        threading.Thread(target=self._run, args=(steps,), name="simemg-learner").start()

    def _run(self, steps: Generator[float, None, T]) -> None:
        try:
            while not self._cancelled:
                seconds = next(steps)
                with self._change:
                    self.due += max(1, round(seconds * self._samples_per_s))
                    self._change.notify()
        except StopIteration as end:
            self._outcome.append(end.value)
        except BaseException as error:
            self._error = error
        with self._change:
            self._change.notify()

    def is_due(self, position: int, *, wait: bool) -> bool:
        """Whether the job ends at this sample. If it does not, and one did `wait`, `due` lies further on."""
        with self._change:
            if wait:
                self._change.wait_for(lambda: self.due > position or self._outcome or self._error)
            if self._error:
                raise self._error
            return bool(self._outcome) and self.due <= position

    def result(self) -> T:
        return self._outcome[0]

    def cancel(self) -> None:
        self._cancelled = True
