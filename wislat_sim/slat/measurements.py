"""Doppler as the solvers use it: rates of path length, averaged over even steps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation

from wislat_sim.data import Array, Doppler


@dataclass(frozen=True, eq=False)
class Rates:
    """Attributes, each (instants, receivers) but the times:

    rate_m_s: how fast each path lengthens, which is -wavelength * Doppler; 0 where missing.
    weight: relative inverse variance, about 1 for a usual sample; 0 where missing.
    """

    time_s: Array
    rate_m_s: Array
    weight: Array

    @classmethod
    def of(cls, doppler: Doppler, weighted: bool = True) -> "Rates":
        seen = np.isfinite(doppler.hz)
        weight = np.where(
            seen, doppler.weight if weighted and doppler.weight is not None else 1.0, 0.0
        )
        return cls(doppler.time_s, np.where(seen, -doppler.wavelength_m * doppler.hz, 0.0), weight)

    @property
    def step_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / max(len(self.time_s) - 1, 1)

    @property
    def count(self) -> int:
        """Number of receivers."""
        return int(self.rate_m_s.shape[1])

    def variance(self, deviation_m_s: float | Array) -> Array:
        """Of each sample, if a usual one has this deviation; infinite where missing."""
        return np.where(self.weight > 0, deviation_m_s**2 / np.maximum(self.weight, 1e-12), np.inf)

    def opening(self, seconds: float) -> "Rates":
        """The first seconds of walking, with long stands cut out, which changes neither the start nor the path."""
        near = np.flatnonzero(
            binary_dilation(self.walking(), iterations=max(round(1 / self.step_s), 1))
        )
        kept = (near if len(near) >= 4 else np.arange(len(self.time_s)))[
            : round(seconds / self.step_s)
        ]
        return Rates(self.step_s * np.arange(len(kept)), self.rate_m_s[kept], self.weight[kept])

    def coarser(self, step_s: float) -> "Rates":
        """Weighted means over steps of about this length."""
        size = max(min(round(step_s / self.step_s), len(self.time_s) // 4), 1)

        def mean(values: Array) -> Array:
            return np.asarray(
                values[: len(values) // size * size]
                .reshape(-1, size, *values.shape[1:])
                .mean(axis=1)
            )

        weight = mean(self.weight)
        return Rates(
            mean(self.time_s), mean(self.rate_m_s * self.weight) / np.maximum(weight, 1e-12), weight
        )

    def without_spikes(self) -> "Rates":
        """With each sample left out that lies far from the median of its neighbours; means would smear it."""
        padded = np.pad(self.rate_m_s, ((3, 3), (0, 0)), mode="reflect")
        off = np.abs(
            self.rate_m_s
            - np.median(np.lib.stride_tricks.sliding_window_view(padded, 7, axis=0), axis=2)
        )
        return replace(self, weight=np.where(off > max(0.4, 8 * np.median(off)), 0.0, self.weight))

    def walking(self) -> Array:
        """(instants,) whether the paths change as fast as a walk changes them."""
        return np.asarray(np.abs(self.rate_m_s).max(axis=1) > 0.25)
