"""From a recording as it comes to the signal that the fast engine sees: screened, decimated and white."""

from decomp.condition.calibrate import calibrate
from decomp.condition.faults import FaultLog
from decomp.condition.filters import MISSING, Conditioner, Conditioning

__all__ = ["MISSING", "Conditioner", "Conditioning", "FaultLog", "calibrate"]
