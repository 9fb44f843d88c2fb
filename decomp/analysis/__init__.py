"""A motor physiologist's measures of finished results, as tidy tables. ``docs/analysis.md`` defines them.

Each table has `unit`, the position in the result, and `name`. Times are on the recording's clock. Doubtful
units stay out of all but `match` unless ``doubtful=True``. A caller that has the result's `quality` can pass
it on.
"""

from decomp.analysis.common import coherence, synchrony
from decomp.analysis.firing import delta_f, discharge, plateau, rates
from decomp.analysis.force import with_force
from decomp.analysis.matching import match

__all__ = ["coherence", "delta_f", "discharge", "match", "plateau", "rates", "synchrony", "with_force"]
