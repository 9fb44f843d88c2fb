"""What a channel holds, by what its file states or else by its name and unit."""

import re
from collections.abc import Sequence

from decomp.data import units
from decomp.io.channels import EMG, FORCE, OTHER, Channel

_TRAINS = r"decomposition|mupulses|ipts|firings?|discharges|spike ?trains?"
_AIMS = r"target|requested|desired|feedback|setpoint"
_FORCES = r"forces?|torque|dynamometer|load ?cell|kraft|fuerza|forza|ref signal|performed path"
_OTHERS = (
    r"adc|dac|aux|trig|triggers?|sync|ttl|digital|din|dout|stim|stimulus|markers?|events?|status|counter"
    r"|acc|accel|accelerometer|acceleration|gyro|gyroscope|quaternions?|angle|position|velocity|temperature"
    r"|ecg|ekg|eog|eeg|eda|gsr|resp|battery"
)
_FORCE_UNITS = r"[km]?N|N[ .·*-]?m|kgf?|lbf|%\W*MV[CF]\W*"


def _says(pattern: str, name: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", " ".join(units.words(name))))


def role_of(channel: Channel) -> str:
    """EMG, FORCE or OTHER; or an empty string if nothing tells."""
    if channel.role:
        return channel.role
    own = re.sub(r".*\.(?=[A-Za-z_]{3})", "", channel.name)  # without the structs or the device around it
    for name in (own, channel.name):
        if _says(f"{_TRAINS}|{_AIMS}", name):
            return OTHER
        if _says(r"\w*emg", name):
            return EMG
        if _says(_FORCES, name):
            return FORCE
        if _says(_OTHERS, name):
            return OTHER
    bracketed = re.search(r"[(\[]\s*(.*?)\s*[)\]]$", channel.name)
    return FORCE if re.fullmatch(_FORCE_UNITS, channel.unit or (bracketed[1] if bracketed else "")) else ""


def emg_among(offered: Sequence[Channel], places: list[int]) -> list[int]:
    """The places that ``all`` stands for: those at the highest rate among the channels that may be EMG.

    A file that has only inputs, as when the EMG comes through an amplifier of its own, gives those.
    """
    roles = {place: role_of(offered[place]) for place in places}
    places = (
        [place for place in places if roles[place] in (EMG, "")]
        or [place for place in places if roles[place] != FORCE]
        or places
    )
    if any(units.is_voltage(offered[place].unit) for place in places):
        places = [k for k in places if units.is_voltage(offered[k].unit or "V") or roles[k] == EMG]
    highest = max((offered[place].fs or 0 for place in places), default=0)
    return [place for place in places if (offered[place].fs or 0) >= 0.999 * highest]


def only_if_called_emg(channels: list[Channel]) -> list[Channel]:
    """For a format that mixes all kinds of sensors: where some channels are called EMG, the rest are not."""
    roles = list(map(role_of, channels))
    for channel, role in zip(channels, roles, strict=True):
        channel.role = role or (OTHER if EMG in roles else "")
    return channels
