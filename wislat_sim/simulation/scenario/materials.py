"""Building materials, from Table 3 of Recommendation ITU-R P.2040-3."""

from typing import NamedTuple

import numpy as np

_VACUUM_PERMITTIVITY_F_M = 8.8541878128e-12


class Slab(NamedTuple):
    """A material with the conductivity c·f^d S/m at f GHz, and the thickness that we assume."""

    permittivity: float
    c: float
    d: float
    valid_ghz: tuple[float, float]
    thickness_m: float

    def complex_permittivity(self, carrier_hz: float) -> complex:
        conductivity_s_m = self.c * (carrier_hz / 1e9) ** self.d
        loss = conductivity_s_m / (2 * np.pi * carrier_hz * _VACUUM_PERMITTIVITY_F_M)
        return complex(self.permittivity, -loss)

    def reflectance(self, carrier_hz: float) -> float:
        """The share of the power that its surface reflects, head on."""
        index = np.sqrt(self.complex_permittivity(carrier_hz))
        return float(abs((1 - index) / (1 + index)) ** 2)


MATERIALS = {
    "concrete": Slab(5.24, 0.0462, 0.7822, (1, 100), 0.2),
    "brick": Slab(3.91, 0.0238, 0.16, (1, 40), 0.12),
    "plasterboard": Slab(2.73, 0.0085, 0.9395, (1, 100), 0.0125),
    "wood": Slab(1.99, 0.0047, 1.0718, (0.001, 100), 0.04),
    "glass": Slab(6.31, 0.0036, 1.3394, (0.1, 100), 0.006),
    "ceiling_board": Slab(1.48, 0.0011, 1.075, (1, 100), 0.015),
    "metal": Slab(1.0, 1e7, 0.0, (1, 100), 0.002),
    "none": Slab(1.0, 0.0, 0.0, (0, np.inf), 0.0),
}
