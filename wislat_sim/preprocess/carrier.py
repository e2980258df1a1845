"""Which carrier a walk is solved at. Every speed, and so the scene's size, scales with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.radios.tones import channel_at, channel_hz

#: Where a carrier can come from, and how we say so.
SOURCES = {
    "logs": "as the logs record",
    "sidecar": "as saved with the Doppler",
    "site": "as the site was surveyed",
    "given": "as given",
    "channel": "from the channel given",
    "default": "ASSUMED, as the files do not record it; if yours was another, give its channel",
}
#: Channel numbers that are also carriers in GHz: of a Wi-Fi card, and of any radio.
_CARD_BANDS_GHZ = (5,)
_RADIO_BANDS_GHZ = (1, 2, 3, 4, 5, 6, 7, 60)


@dataclass(frozen=True)
class Carrier:
    """`source` is a key of `SOURCES`."""

    hz: float
    source: str

    def __str__(self) -> str:
        channel = channel_at(self.hz)
        named = f" (channel {channel})" if channel else ""
        return f"Carrier: {self.hz / 1e9:g} GHz{named}, {SOURCES[self.source]}."


def stated_carrier(carrier_ghz: float | None, channel: int | None) -> Carrier | None:
    """What the user's two options say together; None if both are left out."""
    if carrier_ghz is not None and (cause := carrier_fault(carrier_ghz)):
        raise InputError(f"--carrier-ghz: {cause}; found {carrier_ghz:g}")
    if channel is None:
        return None if carrier_ghz is None else Carrier(carrier_ghz * 1e9, "given")
    if cause := channel_fault(channel, carrier_ghz):
        raise InputError(f"--channel: {cause}; found {channel}")
    return Carrier(channel_hz(channel) or 0.0, "channel")


def carrier_fault(carrier_ghz: float, bands_ghz: Sequence[int] = _RADIO_BANDS_GHZ) -> str | None:
    """Why this number is no carrier in GHz, if it is none."""
    if (meant_hz := _as_channel_hz(carrier_ghz)) and carrier_ghz not in bands_ghz:
        return (
            f"this is a channel's number, not a frequency. For {meant_hz / 1e9:g} GHz, use "
            f"--channel {carrier_ghz:g}, or `channel: {carrier_ghz:g}` in a dataset"
        )
    if 0.5 <= carrier_ghz <= 70:
        return None
    for unit, per_ghz in (("MHz", 1e3), ("kHz", 1e6), ("Hz", 1e9)):
        if 0.5 <= carrier_ghz / per_ghz <= 70:
            return f"must be in GHz; if yours is in {unit}, give {carrier_ghz / per_ghz:g}"
    return "must be from 0.5 to 70, in GHz"


def channel_fault(channel: int, carrier_ghz: float | None) -> str | None:
    """Why this is no channel, or not that of the carrier given beside it."""
    if (hz := _as_channel_hz(channel)) is None:
        return (
            "must be a channel of 2.4 GHz (1 to 14) or of 5 GHz (32 to 177); for 6 GHz, whose "
            "numbers repeat these, give the carrier in GHz"
        )
    if carrier_ghz is not None and abs(carrier_ghz * 1e9 - hz) > 1e6:
        return f"is at {hz / 1e9:g} GHz, not at the carrier of {carrier_ghz:g} GHz; give only one"
    return None


def doubts(stated: Carrier | None, from_cards: bool) -> tuple[Notice, ...]:
    """Warn of a carrier that may be a channel's number. No Wi-Fi card is tuned to most of them."""
    if stated is None or not (meant_hz := _as_channel_hz(ghz := stated.hz / 1e9)):
        return ()
    if from_cards and (cause := carrier_fault(ghz, _CARD_BANDS_GHZ)):
        raise InputError(f"carrier of {ghz:g} GHz: {cause}")
    text = (
        f"solving at exactly {ghz:g} GHz; if you meant channel {ghz:g} ({meant_hz / 1e9:g} GHz) "
        "or a whole band, give the channel instead"
    )
    return (Notice("carrier-doubtful", text),)


def walk_carrier(
    links: Sequence[Link], stated: Carrier | None, from_cards: bool
) -> tuple[Carrier, tuple[Notice, ...]]:
    """What the logs record, else what was stated, else the default; and the warnings.

    Args:
        from_cards: the links are logs of Wi-Fi cards, not arrays from any radio.
    """
    recording = [link for link in links if link.carrier_hz]
    if not recording:
        return stated or Carrier(DEFAULT_CARRIER_GHZ * 1e9, "default"), doubts(stated, from_cards)
    first = recording[0]
    logged = Carrier(first.carrier_hz or 0.0, "logs")
    # Some logs name the primary 20 MHz of a wide channel, and others its middle.
    offsets_hz = [link.subcarrier_hz for link in links if link.subcarrier_hz is not None]
    within_hz = max([1e6, *(np.abs(tones).max() for tones in offsets_hz)])
    for link in recording:
        if abs((link.carrier_hz or 0.0) - logged.hz) > within_hz:
            raise InputError(
                f"{link.name}: was recorded at {(link.carrier_hz or 0.0) / 1e9:g} GHz, but "
                f"{first.name} at {logged.hz / 1e9:g} GHz; all receivers must hear the same sender"
            )
    if stated is None or abs(stated.hz - logged.hz) <= within_hz:
        return logged, ()
    text = (
        f"{first.name}: was recorded at {logged.hz / 1e9:g} GHz; solving at that, and not at the "
        f"{stated.hz / 1e9:g} GHz given"
    )
    return logged, (Notice("carrier-differs", text),)


def _as_channel_hz(number: float) -> float | None:
    return channel_hz(int(number)) if 0 < number < 200 and number == int(number) else None
