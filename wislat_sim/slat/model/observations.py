"""All that a detector measured of one walk, each value with its standard deviation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.slat.model.measurements import Rates


class Series(NamedTuple):
    """Values (instants, ...) and their precisions 1 / sd²; both are 0 where a value is missing."""

    value: Array
    precision: Array

    @classmethod
    def of(cls, value: Array, sd: Array) -> "Series":
        seen = np.isfinite(value) & (sd > 0)
        return cls(np.where(seen, value, 0), np.where(seen, 1 / np.where(seen, sd, 1) ** 2, 0))

    def rows(self, which: Array | slice | int) -> "Series":
        return Series(self.value[which], self.precision[which])

    def means(self, size: int, circular: bool = False) -> "Series":
        """Over runs of `size` instants. Neighbours err together, so means gain no precision."""

        def mean(values: Array) -> Array:
            runs = len(values) // size
            return np.asarray(values[: runs * size].reshape(runs, size, *values.shape[1:]).mean(1))

        precision = mean(self.precision)
        if circular:
            return Series(np.angle(mean(np.exp(1j * self.value) * self.precision)), precision)
        return Series(mean(self.value * self.precision) / np.maximum(precision, 1e-30), precision)


@dataclass(frozen=True, eq=False)
class Observations:
    """One walk's measurements at even times (instants,).

    Attributes:
        rate: (instants, receivers) in m/s, how fast each path lengthens.
        excess: (instants, receivers) in m.
        phase: (instants, receivers, pairs) in radians; there may be no pairs.
    """

    time_s: Array
    rate: Series
    excess: Series
    phase: Series

    @classmethod
    def of(cls, doppler: Doppler, usual_m_s: float) -> "Observations":
        """Doppler with no deviations of its own gets `usual_m_s` at weight 1."""
        rates = Rates.of(doppler)
        rate = Series(rates.rate_m_s, rates.weight / usual_m_s**2)
        if doppler.sd_hz is not None:
            rate = Series.of(
                -doppler.wavelength_m * doppler.hz, doppler.wavelength_m * doppler.sd_hz
            )
            # Weights that agree with the deviations change nothing here; a plug-in's own win.
            walking = (doppler.hz != 0) & (rate.precision > 0)
            weighted = walking & (rates.weight > 0)
            if doppler.weight is not None and weighted.any():
                usual = np.median(rate.precision[weighted] / rates.weight[weighted])
                rate = Series(rate.value, np.where(walking, usual * rates.weight, rate.precision))
        excess = Series(*np.zeros((2, *doppler.hz.shape)))
        if doppler.excess_path_m is not None and doppler.excess_path_sd_m is not None:
            excess = Series.of(doppler.excess_path_m, doppler.excess_path_sd_m)
        phase = Series(*np.zeros((2, *doppler.hz.shape, 0)))
        if doppler.phase_rad is not None and doppler.phase_sd_rad is not None:
            phase = Series.of(doppler.phase_rad, doppler.phase_sd_rad)
        return cls(doppler.time_s, rate, excess, phase)

    @property
    def step_s(self) -> float:
        return self.rates.step_s

    @property
    def count(self) -> int:
        """Number of receivers."""
        return int(self.rate.value.shape[1])

    @property
    def pairs(self) -> int:
        return int(self.phase.value.shape[2])

    @property
    def rates(self) -> Rates:
        """The rates alone; a weight of 1 is a deviation of 1 m/s."""
        return Rates(self.time_s, *self.rate)

    def rows(self, which: Array | slice, time_s: Array | None = None) -> "Observations":
        """Some instants, at their own times unless others are given."""
        parts = (series.rows(which) for series in (self.rate, self.excess, self.phase))
        return Observations(self.time_s[which] if time_s is None else time_s, *parts)

    def opening(self, seconds: float) -> "Observations":
        """The first seconds of walking, with long stands cut out."""
        kept = self.rates.opening_instants(seconds)
        return self.rows(kept, self.step_s * np.arange(len(kept)))

    def coarser(self, step_s: float) -> "Observations":
        """Means over steps of about this length."""
        size = self.rates.run_length(step_s)
        time_s = Series(self.time_s, np.ones(len(self.time_s))).means(size).value
        phase = self.phase.means(size, circular=True)
        return Observations(time_s, self.rate.means(size), self.excess.means(size), phase)

    def without_phase(self) -> "Observations":
        return replace(self, phase=Series(*(part[..., :0] for part in self.phase)))

    def integrated_excess_m(self) -> Array:
        """(instants, receivers) the rates' integral, at the level of the measured excess paths."""
        bridged_m_s = [
            np.interp(self.time_s, self.time_s[seen], rate[seen]) if seen.any() else rate
            for rate, seen in zip(self.rate.value.T, self.rate.precision.T > 0)
        ]
        travelled_m = np.cumsum(bridged_m_s, axis=1).T * self.step_s
        weight = self.excess.precision
        level_m = (weight * (self.excess.value - travelled_m)).sum(axis=0)
        return np.asarray(travelled_m + level_m / np.maximum(weight.sum(axis=0), 1e-30))
