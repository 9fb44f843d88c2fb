"""How a page prints numbers: with no exponent, and blank if they could not be measured."""

import math


def fixed(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else ""


def significant(value: float, digits: int = 3) -> str:
    """For a value of any scale, such as an amplitude. A large one keeps all its whole digits."""
    if not value or not math.isfinite(value):
        return fixed(value)
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return fixed(value, max(digits - 1 - exponent, 0))


def trimmed(value: float, decimals: int = 3) -> str:
    """For a value that is often whole, such as a sampling rate."""
    return fixed(value, decimals).rstrip("0").rstrip(".")


def clock(time_s: float, decimals: int = 3) -> str:
    """A time on the recording's clock. It has no commas, so that it can be typed as it stands."""
    return fixed(time_s, decimals).replace(",", "")
