"""The LMS and NLMS engines with their filter on the GPU. The conditioning stays on the CPU."""

from collections.abc import Callable
from typing import Any, Self

from decomp.data.templates import Templates
from decomp.engines.cuda import device
from decomp.engines.cuda.filter import CudaFilter, check_size, launch
from decomp.engines.published import engine
from decomp.engines.published.model import Model
from decomp.engines.published.settings import Settings


class CudaEngine(engine.PublishedEngine):
    # While this is a list, the filter joins it and leaves the launches to its owner.
    batch: list[CudaFilter] | None = None

    def __init__(self, fs: float, templates: Templates, **options: Any) -> None:
        super().__init__(fs, templates, **options)
        # A Stream starts its filter after half a second. It must not refuse, or compile, only then.
        settings: Settings = self._settings
        check_size(settings.paths, len(templates), settings.simultaneous)
        device.current().check_fit(settings.paths)

    @classmethod
    def _launcher(cls, engines: list[Self]) -> Callable[[], None]:
        batch: list[CudaFilter] = []
        if len(engines) == 1:
            return super()._launcher(engines)
        for each in engines:
            each.batch = batch
        return lambda: launch(batch)

    def start_filter(self, model: Model) -> CudaFilter:
        started = CudaFilter(model, batched=self.batch is not None)
        if self.batch is not None:
            self.batch.append(started)
        return started


class YuLms(CudaEngine, engine.YuLms):
    pass


class YuNlms(CudaEngine, engine.YuNlms):
    pass
