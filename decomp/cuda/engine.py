"""The LMS and NLMS engines with their filter on the GPU. The conditioning stays on the CPU."""

from typing import Any

from decomp.cuda import device
from decomp.cuda.filter import CudaFilter, check_size
from decomp.published import engine
from decomp.published.model import Array, Model
from decomp.published.settings import Settings
from decomp.templates import Templates


class CudaEngine(engine.PublishedEngine):
    # While this is a list, the filter joins it and leaves the launches to its owner.
    batch: list[CudaFilter] | None = None

    def __init__(self, fs: float, templates: Templates, preview: Array | None = None, **options: Any) -> None:
        super().__init__(fs, templates, **options)
        # A Stream starts its filter after half a second. It must not refuse, or compile, only then.
        settings: Settings = self._settings
        check_size(settings.paths, len(templates), settings.simultaneous)
        device.current().check_fit(settings.paths)
        if preview is not None:
            self._start(preview)

    def join(self, batch: list[CudaFilter], preview: Array) -> None:
        """Calibrate on a whole signal, and add the filter to a batch."""
        self.batch = batch
        self._start(preview)

    def start_filter(self, model: Model) -> CudaFilter:
        started = CudaFilter(model, batched=self.batch is not None)
        if self.batch is not None:
            self.batch.append(started)
        return started


class YuLms(CudaEngine, engine.YuLms):
    pass


class YuNlms(CudaEngine, engine.YuNlms):
    pass
