"""Other people's methods, named by a ``_target_``."""

from collections.abc import Callable
from typing import Any

from bench.grid.provenance import source_digest
from bench.grid.settings import Settings


def locate(target: str) -> Callable[..., Any]:
    """Import the function that a ``_target_`` names."""
    from hydra.utils import get_object

    try:
        function = get_object(target)
    except ImportError as error:
        raise ValueError(f"Cannot import _target_ {target}: {error.__cause__ or error}") from error
    if not callable(function):
        raise ValueError(f"_target_ {target} is not a function.")
    return function


def method_digest(settings: Settings) -> str | None:
    """Return a digest of the source of the run's `target`, if it has one."""
    return source_digest(locate(settings.target)) if settings.target else None
