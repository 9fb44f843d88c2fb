"""How far to trust a decomposition, judged from the signal alone."""

from decomp.quality.measures import Quality, assess

__all__ = ["Quality", "assess"]
