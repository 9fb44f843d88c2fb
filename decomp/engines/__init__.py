"""The decoders, all behind `decomp.engines.protocol.Engine`."""

from decomp.engines.registry import BACKENDS, ENGINES

__all__ = ["BACKENDS", "ENGINES"]
