"""The options of the published filters, and each paper's values for them."""

from dataclasses import dataclass
from typing import Any

from decomp.data.checks import check_number

MAX_PATHS = 65536


@dataclass(frozen=True)
class Settings:
    """The defaults are the thesis's; `PAPERS` has those in which the other papers differ.

    Attributes
    ----------
    paths : int
        How many scenarios are kept.
    max_delay_ms : float
        The signal time after which the best path decides a spike on which the paths still disagree.
    refractory_ms : float
        tR. It also sets the initial law (t0 = 3.5 tR, β = 3) and the silence that ends activity (7 tR).
    window_s : float
        The memory ℓ∞ of all the recursive estimates.
    recruitment : bool
        Let units start and stop. Otherwise all are active throughout.
    recruitment_probability : float
        λ, for each sample.
    simultaneous : bool
        Let several units fire in one sample: 2^M forks for each path in place of M + 1.
    predetect : bool
        Fork only just before the signal exceeds ``detect_sd`` times the noise's SD.
    differentiate : bool, optional
        Apply the differentiator (6.1). By default it is applied if it lowers the noise.
    clip_sd, clip_tail_sd : float
        Cut off the start, and the end, of each template while it is below this many times the noise's SD.
    adapt_templates : bool
        Estimate the templates along the way.
    """

    paths: int = 384
    max_delay_ms: float = 250.0
    refractory_ms: float = 30.0
    window_s: float = 1.4
    recruitment: bool = True
    recruitment_probability: float = 0.03
    simultaneous: bool = False
    predetect: bool = True
    detect_sd: float = 3.5
    differentiate: bool | None = None
    clip_sd: float = 3.5
    clip_tail_sd: float = 1.0
    adapt_templates: bool = True

    def __post_init__(self) -> None:
        check_number("paths", self.paths, 1, MAX_PATHS, whole=True)
        check_number("max_delay_ms", self.max_delay_ms, 0, 1e5)
        check_number("refractory_ms", self.refractory_ms, 3, 200)
        check_number("window_s", self.window_s, 0.2, 1e6)
        check_number("recruitment_probability", self.recruitment_probability, 1e-12, 0.5)
        for name in ("detect_sd", "clip_sd", "clip_tail_sd"):
            check_number(name, getattr(self, name), 0, 100)
        for name in ("recruitment", "simultaneous", "predetect", "differentiate", "adapt_templates"):
            if getattr(self, name) not in (True, False, None):
                raise ValueError(f"{name} must be true or false, got {getattr(self, name)!r}.")


PAPERS: dict[str, dict[str, Any]] = {
    "monsifrot": {
        "paths": 64,
        "window_s": 1.0,
        "recruitment": False,
        "simultaneous": True,
        "predetect": False,
    },
    "yu-kalman": {"simultaneous": True, "predetect": False},
    "yu-lms": {},
    "yu-nlms": {},
}
