"""Run a fitted estimator or pipeline chunk by chunk."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline

Step = Callable[[Any], Any]


class Stream:
    """What `stream` returns."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps

    def push(self, chunk: ArrayLike) -> NDArray[Any]:
        """Take the next rows, of which there may be none, and return their output."""
        for step in self._steps:
            chunk = step(chunk)
        return np.asarray(chunk)


def stream(model: Any) -> Stream:
    """Start a stream through a fitted estimator or pipeline.

    The outputs of its ``push(chunk)``, joined, are those of ``model.predict`` (or else ``model.transform``)
    on the joined chunks. The stream holds the state, so one model can serve several. Steps from other
    libraries must treat each row on its own, as scalers and classifiers do.
    """
    return Stream(_steps(model, last=True))


def _steps(model: Any, *, last: bool) -> list[Step]:
    if isinstance(model, Pipeline):
        parts = [part for _, part in model.steps if part not in (None, "passthrough")]
        return [step for part in parts for step in _steps(part, last=last and part is parts[-1])]
    method = "predict" if last and hasattr(model, "predict") else "transform"
    if hasattr(model, f"_start_{method}"):
        return [getattr(model, f"_start_{method}")()]
    if not hasattr(model, method):
        raise ValueError(f"stream takes a fitted estimator or pipeline, got {type(model).__name__}.")
    return [_rowwise(model, getattr(model, method))]


def _rowwise(model: Any, method: Step) -> Step:
    def step(chunk: Any) -> Any:
        if len(chunk) or not hasattr(model, "n_features_in_"):
            return method(chunk)
        # scikit-learn refuses empty input, so a made-up row supplies the output's shape and type.
        return method(np.ones((1, model.n_features_in_)))[:0]

    return step
