"""The back end that runs a `Model` on the GPU."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.engines.cuda import device, source
from decomp.engines.published.cpu import CpuFilter
from decomp.engines.published.model import KALMAN, Array, Estimates, Model

_ALIGNMENT = 128  # bytes: a line of the device's cache
_EVENT_BYTES = 16


def check_size(paths: int, n_units: int, simultaneous: bool) -> None:
    """Refuse what no CUDA device can run."""
    if paths > source.MAX_THREADS:
        raise ValueError(
            f"The backend cuda gives each path a thread, and a block has at most {source.MAX_THREADS}; "
            f"got paths={paths}. Use fewer paths, or the backend cpu."
        )
    if n_units > source.MAX_UNITS:
        raise ValueError(f"The backend cuda takes at most {source.MAX_UNITS} units, got {n_units}.")
    if simultaneous:
        raise ValueError(
            "The backend cuda lets one unit fire in each sample, as the thesis's parallel filter does. "
            "For simultaneous=True, use the backend cpu."
        )


class CudaFilter(CpuFilter):
    """A `decomp.engines.published.model.Filter` whose state stays on the device.

    The CPU filter's arrays give the first state, and take a copy of the present one when it is asked for.
    A `batched` filter only queues its samples for `launch`, and returns their events from a later call.
    """

    def __init__(self, model: Model, batched: bool = False) -> None:
        if model.estimator == KALMAN or model.given:
            raise ValueError("The Kalman filter, and following known spikes, have no GPU version.")
        check_size(model.paths, len(model.templates), model.simultaneous)
        self._device = device.current()
        self._device.check_fit(model.paths)
        super().__init__(model)
        self._model, self._batched = model, batched
        beam, pool = self.beam, self.trains.pool
        self._arrays = {
            "filter": self._filter,
            "paths": beam.paths,
            "members": beam.members,
            "templates": beam.templates,
            "misalignment": beam.misalignment,
            "taps": beam.taps,
            "lengths": beam.lengths,
            "recruitment_odds": beam.recruitment_odds,
            "fork_scores": np.zeros((len(model.templates) + 1, model.paths)),
            "trains": self.trains.rows,
            "pending": self.trains.pending,
            "ids": pool.ids,
            "swept": np.zeros_like(pool.ids),
            "used": pool.used,
            "seen": pool.seen,
        }
        packed, self._offsets = _pack(self._arrays.items())
        self._state = self._device.upload(packed)
        self._job = np.zeros((), source.JOB)
        for name, offset in zip(self._arrays, self._offsets, strict=True):
            self._job[name] = self._state.address + offset
        self._job["width"], self._job["depth"] = beam.templates.shape[1], model.depth
        self._samples, self._gates = np.empty(0), np.empty(0, np.int64)
        self._found = np.empty((0, 2), np.int64)

    def push(self, samples: Array, gates: NDArray[np.int64]) -> NDArray[np.int64]:
        self._samples, self._gates = np.append(self._samples, samples), np.append(self._gates, gates)
        if not self._batched:
            launch([self])
        return self._take_found()

    def close(self) -> NDArray[np.int64]:
        self._download()
        return np.concatenate([self._take_found(), super().close()])

    def estimates(self) -> Estimates:
        self._download()
        return super().estimates()

    def _take_found(self) -> NDArray[np.int64]:
        found, self._found = self._found, np.empty((0, 2), np.int64)
        return found

    def _download(self) -> None:
        launch([self])
        packed = self._state.download()
        for array, offset in zip(self._arrays.values(), self._offsets, strict=True):
            array[...] = packed[offset : offset + array.nbytes].view(array.dtype).reshape(array.shape)

    def _most_events(self) -> int:
        """Each unit may report all its undecided spikes, and one more for each refractory period."""
        model = self._model
        return len(model.templates) * (model.depth + len(self._samples) // (model.refractory + 1) + 1)


def launch(filters: Sequence[CudaFilter]) -> None:
    """Run the samples that the filters have queued, in one launch with a block for each filter."""
    filters = [each for each in filters if len(each._samples)]
    if not filters:
        return
    gpu, jobs = filters[0]._device, np.stack([each._job for each in filters])
    packed, offsets = _pack(
        pair for each in filters for pair in (("samples", each._samples), ("gates", each._gates))
    )
    rows = np.cumsum([0] + [1 + each._most_events() for each in filters]).tolist()
    inputs, outputs = gpu.upload(packed), gpu.empty(_EVENT_BYTES * rows[-1])
    jobs["samples"] = [inputs.address + offset for offset in offsets[::2]]
    jobs["gates"] = [inputs.address + offset for offset in offsets[1::2]]
    jobs["events"] = [outputs.address + _EVENT_BYTES * row for row in rows[:-1]]
    jobs["n_samples"] = [len(each._samples) for each in filters]
    table = gpu.upload(jobs)
    gpu.launch(table, len(filters), source.block_size(max(each._model.paths for each in filters)))
    events = outputs.download().view(np.int64).reshape(-1, 2)
    for each, row in zip(filters, rows[:-1], strict=True):
        each._found = np.concatenate([each._found, events[row + 1 : row + 1 + events[row, 0]]])
        each._samples, each._gates = each._samples[:0], each._gates[:0]


def _pack(arrays: Iterable[tuple[str, NDArray[Any]]]) -> tuple[NDArray[np.uint8], list[int]]:
    """Join arrays of a job for one transfer. Returns their bytes, and where each begins."""
    parts, offsets = [], [0]
    for name, array in arrays:
        data = array.astype(source.ARRAYS[name], casting="no", copy=False).tobytes()
        parts.append(data + bytes(-len(data) % _ALIGNMENT))
        offsets.append(offsets[-1] + len(parts[-1]))
    return np.frombuffer(bytearray().join(parts), np.uint8), offsets[:-1]
