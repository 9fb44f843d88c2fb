"""Calling other people's readers, which speak to programmers."""

import contextlib
import importlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from decomp.data.checks import RecordingWarning
from decomp.io.text.encoding import decoding


def extra(path: Path, module: str, name: str) -> Any:
    """A module that comes with the extra of this name."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"{path} needs the extra '{name}': pip install \".[{name}]\" in a checkout."
        ) from None


@contextlib.contextmanager
def parsing(path: Path, what: str, logger: str = "") -> Iterator[list[str]]:
    """Word a library's failure, and silence its warnings. Gives the errors that it only writes to its log."""
    errors: list[str] = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(record.getMessage())  # type: ignore[method-assign]
    inner = [name for name in logging.root.manager.loggerDict if logger and name.startswith(f"{logger}.")]
    logs = [logging.getLogger(name) for name in (logger or __name__, *inner)]
    before = [(log.handlers, log.propagate) for log in logs]
    for log in logs:
        log.handlers, log.propagate = [handler], False
    try:
        with warnings.catch_warnings(record=True, action="always") as caught, decoding(path, what):
            yield errors
    finally:
        for log, state in zip(logs, before, strict=True):
            log.handlers, log.propagate = state
    for each in caught or ():
        if issubclass(each.category, RecordingWarning):
            warnings.warn(each.message, stacklevel=3)
