"""Doppler as the solvers use it: rates of path length, averaged over even steps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler

#: What "walking" means throughout: some path changes faster than a person's swaying changes it.
WALKING_M_S = 0.25
#: A spike is told from a turn by its neighbours, at most three and this near on either side.
_SPIKE_REACH_S = 0.35
#: It lies this far from their median, and this many times as far as is usual.
_SPIKE_M_S = 0.4
_SPIKE_RATIO = 8.0
#: No series is cut down to fewer instants than one piece of a cubic spline needs.
_FEWEST_INSTANTS = 4


@dataclass(frozen=True, eq=False)
class Rates:
    """How fast each path lengthens.

    Attributes:
        time_s: (instants,) evenly spaced.
        rate_m_s: (instants, receivers) -wavelength * Doppler; 0 where missing.
        weight: (instants, receivers) relative inverse variance, about 1; 0 where missing.
    """

    time_s: Array
    rate_m_s: Array
    weight: Array

    @classmethod
    def of(cls, doppler: Doppler, weighted: bool = True) -> "Rates":
        """From Doppler, with its samples' weights or with equal ones."""
        seen = np.isfinite(doppler.hz)
        weight: Array | float = 1.0
        if weighted and doppler.weight is not None:
            weight = doppler.weight
        elif weighted and doppler.sd_hz is not None and (seen & (doppler.sd_hz > 0)).any():
            seen &= doppler.sd_hz > 0
            weight = (np.median(doppler.sd_hz[seen]) / np.where(seen, doppler.sd_hz, 1)) ** 2
        rate_m_s = np.where(seen, -doppler.wavelength_m * doppler.hz, 0.0)
        return cls(doppler.time_s, rate_m_s, np.where(seen, weight, 0.0))

    @property
    def step_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / max(len(self.time_s) - 1, 1)

    @property
    def count(self) -> int:
        """Number of receivers."""
        return int(self.rate_m_s.shape[1])

    @property
    def walked_s(self) -> float:
        """How long the Doppler shows a walk."""
        return float(self.walking().sum() * self.step_s)

    def receiver_order(self) -> Array:
        """(receivers,) an order that follows from the rates, and not from the order of the logs."""
        return np.argsort(np.abs(self.rate_m_s).sum(axis=0), kind="stable")

    def walking(self) -> Array:
        """(instants,) whether the person walks."""
        return (np.abs(self.rate_m_s) * (self.weight > 0)).max(axis=1) > WALKING_M_S

    def variance(self, sd_m_s: float) -> Array:
        """(instants, receivers) in m²/s², if weight 1 has this deviation; infinite if missing."""
        return np.where(self.weight > 0, sd_m_s**2 / np.maximum(self.weight, 1e-12), np.inf)

    def opening_instants(self, seconds: float) -> Array:
        """The indices of the first seconds of walking. Cutting out stands changes no path."""
        one_second = max(round(1 / self.step_s), 1)
        kept = np.flatnonzero(binary_dilation(self.walking(), iterations=one_second))
        if len(kept) < _FEWEST_INSTANTS:
            kept = np.arange(len(self.time_s))
        return kept[: max(round(seconds / self.step_s), _FEWEST_INSTANTS)]

    def run_length(self, step_s: float) -> int:
        """How many instants make a step of about this length."""
        return max(min(round(step_s / self.step_s), len(self.time_s) // _FEWEST_INSTANTS), 1)

    def coarser(self, step_s: float) -> "Rates":
        """Weighted means over steps of about this length."""
        size = self.run_length(step_s)

        def mean(values: Array) -> Array:
            whole = values[: len(values) // size * size]
            return np.asarray(whole.reshape(-1, size, *values.shape[1:]).mean(axis=1))

        weight = mean(self.weight)
        rate_m_s = mean(self.rate_m_s * self.weight) / np.maximum(weight, 1e-12)
        return Rates(mean(self.time_s), rate_m_s, weight)

    def without_spikes(self) -> "Rates":
        """Without samples far from the median of their neighbours; means would smear them."""
        size = 2 * min(round(_SPIKE_REACH_S / max(self.step_s, 1e-3)), 3) + 1
        off_m_s = np.abs(self.rate_m_s - median_filter(self.rate_m_s, (size, 1), mode="mirror"))
        spike = off_m_s > max(_SPIKE_M_S, _SPIKE_RATIO * np.median(off_m_s))
        return replace(self, weight=np.where(spike, 0.0, self.weight))
