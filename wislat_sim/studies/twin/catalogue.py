"""The statistics that are compared, and the values that are fitted to some of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

#: A receiver's number, and the statistics of one stretch of its log.
Sample = tuple[int, Mapping[str, float]]


@dataclass(frozen=True)
class Statistic:
    """The geometric mean, over stretches and receivers, of one of `signals`' values.

    Attributes:
        tolerance: the relative misfit that costs 1; it is wide where one room differs much from
            another of the same kind. None: held out of the fit.
        links: a receiver beside the AP hears another channel than those apart from it.
    """

    source: str
    label: str
    tolerance: float | None = None
    links: Literal["all", "apart", "beside"] = "all"

    @property
    def name(self) -> str:
        return f"{self.source}_beside_ap" if self.links == "beside" else self.source


SIGNALS = (
    Statistic("noise", "Noise over static power (%)", 0.1, "apart"),
    Statistic("chain_jitter", "Noise common to a chain's subcarriers (%)", 0.15, "apart"),
    Statistic("echo", "Echo over static power (%)", 0.1, "apart"),
    Statistic("echo", "Echo over static power, beside the AP (%)", 0.15, "beside"),
    Statistic("band_edge", "Static power, middle of the band over its edges", 0.1),
    Statistic("selectivity", "Static channel's ripple across the band (dB)", 0.3, "apart"),
    Statistic("selectivity", "Static channel's ripple, beside the AP (dB)", 0.4, "beside"),
    Statistic("antenna_levels", "Spread of the antennas' levels (dB)", 0.4),
    Statistic("strength_swing", "Swing of the signal strength (dB)", 0.25, "apart"),
    Statistic("delay_spread", "Echo's decorrelation over 1/4 of the band (%)", 0.08),
    Statistic("antenna_spread", "Echo's decorrelation between antennas (%)", 0.08),
    Statistic("off_peak", "Echo's power over 5 Hz from its peak (%)", 0.05),
    Statistic("opposite", "Echo's power with the opposite sign (%)", 0.08),
    Statistic("step_swing", "Swing of the peak within a step (%)", 0.1),
    Statistic("doppler", "Doppler of the peak (Hz)"),
    Statistic("width", "Spectral width (Hz)"),
    Statistic("skirts", "Echo's power over 15 Hz from its peak (%)"),
    Statistic("wide_delay_spread", "Echo's decorrelation over 2/3 of the band (%)"),
    Statistic("echo_fading", "Fading of the echo (dB)"),
    Statistic("noise", "Noise over static power, beside the AP (%)", None, "beside"),
)
TIMING = (
    Statistic("packet_jitter", "Packet jitter (µs)", 0.05),
    Statistic("late_packets", "Intervals over 0.2 ms off (%)", 0.1),
    Statistic("packet_loss", "Packet loss (%)", 0.1),
)


@dataclass(frozen=True)
class Parameter:
    """A scenario's key, with its physical bounds and the value that it has if nothing tells.

    The search moves it from 0 to 1 between the bounds: evenly, or by ratios if `ratios`.
    """

    key: str
    label: str
    low: float
    usual: float
    high: float
    ratios: bool = False

    def value(self, place: float) -> float:
        if self.ratios:
            return float(self.low * (self.high / self.low) ** place)
        return float(self.low + (self.high - self.low) * place)

    def place(self, value: float) -> float:
        if self.ratios:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)


#: These are no keys: they move the walls, and the receivers that stand beside the AP.
MARGIN = "margin_m"
BESIDE = "beside_ap_m"
BELOW = "below_ap_m"

CHANNEL = (
    Parameter(MARGIN, "From the outermost device or path to the walls (m)", 0.3, 1, 4, True),
    Parameter(BESIDE, "From the AP to the receiver beside it (m)", 0.05, 0.25, 0.6, True),
    Parameter(BELOW, "How much lower that receiver is (m)", 0, 0.3, 1),
    Parameter("room.diffuse", "Diffuse share of the reverberation", 0.002, 0.3, 1),
    Parameter("room.absorption", "Share absorbed at each bounce", 0.1, 0.45, 0.8),
    Parameter("room.clutter_rcs_m2", "Cross-section of each piece of furniture (m²)", 0, 1, 2),
    Parameter("body.rcs_m2", "Cross-section of the walker (m²)", 0.2, 1, 4, True),
    Parameter("body.step_ripple", "Swing of the speed within a step", 0, 0.15, 0.35),
    Parameter("receivers.spacing_wavelengths", "Antenna spacing (wavelengths)", 0.25, 0.7, 3, True),
    Parameter("impairments.snr_db", "SNR of a 3 m line of sight (dB)", 0, 22, 50),
    Parameter("impairments.chain_jitter_db", "Jitter of each chain (dB)", 0.005, 0.1, 2, True),
    Parameter("impairments.band_ripple_db", "Ripple of each chain (dB)", 0, 0.5, 2),
    Parameter("impairments.band_edge_db", "Loss at the band's edges (dB)", 0, 2, 10),
    Parameter("impairments.antenna_gain_spread_db", "Spread of antenna gains (dB)", 0, 2, 6),
)
TRAFFIC = (
    Parameter("traffic.backoff_us", "Longest wait before sending (µs)", 0.5, 50, 5000, True),
    Parameter("traffic.busy_share", "Share of the air that others hold", 1e-4, 0.005, 0.7, True),
    Parameter("traffic.loss", "Share of packets lost", 1e-4, 0.01, 0.8, True),
)
#: Keys that are no numbers: a label, and the values to try, the usual one first.
CHOICES: dict[str, tuple[str, tuple[object, ...]]] = {
    "room.walls": ("Material of the walls", ("concrete", "glass", "plasterboard", "wood", "none")),
    "room.floor": ("Material of the floor", ("concrete", "wood")),
    "room.ceiling": ("Material of the ceiling", ("concrete", "ceiling_board")),
    "body.shadowing": ("The walker shadows a line of sight", (True, False)),
}


def summarise(
    samples: Sequence[Sample], statistics: Sequence[Statistic], beside: Sequence[int] = ()
) -> dict[str, float]:
    """Each statistic that the samples show, by name. `beside` numbers the receivers by the AP."""
    found = {}
    for statistic in statistics:
        logarithms: dict[int, list[float]] = {}
        for receiver, values in samples:
            place = "beside" if receiver in beside else "apart"
            if statistic.source in values and statistic.links in ("all", place):
                logarithms.setdefault(receiver, []).append(np.log(values[statistic.source]))
        if logarithms:
            found[statistic.name] = float(np.exp(np.mean([*map(np.mean, logarithms.values())])))
    return found
