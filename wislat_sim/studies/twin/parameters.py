"""The values of a scenario that a twin fits, with their physical bounds."""

from typing import Any, NamedTuple

import numpy as np


class TwinParameter(NamedTuple):
    """A scenario's key, with its physical bounds and the value that it has if nothing tells.

    The search moves it from 0 to 1 between the bounds: evenly, or by ratios if `logarithmic`.
    """

    key: str
    label: str
    low: float
    usual: float
    high: float
    logarithmic: bool = False

    @property
    def usual_x(self) -> float:
        scale: Any = np.log if self.logarithmic else np.asarray
        return float(np.interp(scale(self.usual), scale([self.low, self.high]), [0, 1]))

    def value(self, x: float) -> float:
        """To three digits, as the twin's file gives it."""
        even = self.low + (self.high - self.low) * x
        return float(f"{self.low * (self.high / self.low) ** x if self.logarithmic else even:.3g}")

    def estimate(self, x: float, deviation: float) -> tuple[Any, ...]:
        """The key, the label, the value, both ends of its range, and whether it is at a bound."""
        values = map(self.value, np.clip([x, x - deviation, x + deviation], 0, 1))
        return self.key, self.label, *values, abs(x - 0.5) > 0.49


#: These are no keys: they move the walls, and the receivers that stand beside the AP.
MARGIN = "margin_m"
BESIDE = "beside_ap_m"
BELOW = "below_ap_m"

CHANNEL = (
    TwinParameter(MARGIN, "From the outermost device or path to the walls (m)", 0.3, 1, 4, True),
    TwinParameter(BESIDE, "From the AP to the receiver beside it (m)", 0.05, 0.25, 0.6, True),
    TwinParameter(BELOW, "How much lower that receiver is (m)", 0, 0.3, 1),
    TwinParameter("room.diffuse", "Diffuse share of the reverberation", 0.002, 0.3, 1),
    TwinParameter("room.absorption", "Share absorbed at each bounce", 0.1, 0.45, 0.8),
    TwinParameter("room.clutter_rcs_m2", "Cross-section of each piece of furniture (m²)", 0, 1, 2),
    TwinParameter("body.rcs_m2", "Cross-section of the walker (m²)", 0.2, 1, 4, True),
    TwinParameter("body.step_ripple", "Swing of the speed within a step", 0, 0.15, 0.35),
    TwinParameter(
        "receivers.spacing_wavelengths", "Antenna spacing (wavelengths)", 0.25, 0.7, 3, True
    ),
    TwinParameter("impairments.snr_db", "SNR of a 3 m line of sight (dB)", 0, 22, 50),
    TwinParameter("impairments.chain_jitter_db", "Jitter of each chain (dB)", 0.005, 0.1, 2, True),
    TwinParameter("impairments.band_ripple_db", "Ripple of each chain (dB)", 0, 0.5, 2),
    TwinParameter("impairments.band_edge_db", "Loss at the band's edges (dB)", 0, 2, 10),
    TwinParameter("impairments.antenna_gain_spread_db", "Spread of antenna gains (dB)", 0, 2, 6),
)
TRAFFIC = (
    TwinParameter("traffic.backoff_us", "Longest wait before sending (µs)", 0.5, 50, 5000, True),
    TwinParameter(
        "traffic.busy_share", "Share of the air that others hold", 1e-4, 0.005, 0.7, True
    ),
    TwinParameter("traffic.loss", "Share of packets lost", 1e-4, 0.01, 0.8, True),
)
#: Keys that are no numbers: a label, and the values to try, the usual one first.
CHOICES: dict[str, tuple[str, tuple[object, ...]]] = {
    "room.walls": ("Material of the walls", ("concrete", "glass", "plasterboard", "wood", "none")),
    "room.floor": ("Material of the floor", ("concrete", "wood")),
    "room.ceiling": ("Material of the ceiling", ("concrete", "ceiling_board")),
    "body.shadowing": ("The walker shadows a line of sight", (True, False)),
}
