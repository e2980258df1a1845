"""All that a detector measured of one walk, kind by kind."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.geometry import bridged
from wislat_sim.slat import measurements
from wislat_sim.slat.model.rates import Rates


class Measurements(NamedTuple):
    """The series of one kind.

    Attributes:
        link: (series,) each one's row in the table of links.
        value, precision: (series, instants); the precision is 1 / sd². Both are 0 where a value
            is missing.
    """

    link: Array
    value: Array
    precision: Array

    @classmethod
    def of(cls, value: Array, sd: Array) -> "Measurements":
        """From arrays (instants, links, ...), with NaN for missing values."""
        link = np.repeat(np.arange(value.shape[1]), value[0, 0].size)
        value, sd = (np.ascontiguousarray(a.reshape(len(a), -1).T, float) for a in (value, sd))
        seen = np.isfinite(value) & (sd > 0)
        return cls(link, np.where(seen, value, 0), seen / np.where(seen, sd, 1) ** 2)

    def means(self, size: int, is_angle: bool) -> "Measurements":
        """Over runs of `size` instants. Neighbours err together, so means gain no precision."""
        precision = _run_means(self.precision, size)
        if is_angle:
            value = np.angle(_run_means(np.exp(1j * self.value) * self.precision, size))
        else:
            value = _run_means(self.value * self.precision, size) / np.maximum(precision, 1e-30)
        return Measurements(self.link, value, precision)


@dataclass(frozen=True, eq=False)
class Observations:
    """One walk's measurements, `step_s` apart.

    Attributes:
        time_s: (instants,).
        links: (links, 2) each link's sender and receiver, as numbers of devices; 0 is the AP.
        kinds: by the name of their `MeasurementModel`. There always is "rate".
    """

    time_s: Array
    step_s: float
    links: Array
    kinds: dict[str, Measurements]

    @classmethod
    def of(cls, doppler: Doppler, step_s: float | None = None) -> "Observations":
        """The Doppler's columns are the links from the AP to each receiver."""
        read = {name: kind.read(doppler) for name, kind in measurements.KINDS.items()}
        kinds = {
            name: Measurements.of(*got)
            for name, got in read.items()
            if got and _has_values(name, got[0])
        }
        links = links_from_ap(doppler.hz.shape[1])
        return cls(doppler.time_s, step_s or doppler.step_s, links, kinds)

    @cached_property
    def rates(self) -> Rates:
        """The path rates alone; a weight of 1 is a deviation of 1 m/s."""
        return Rates(self.time_s, self.kinds["rate"].value.T, self.kinds["rate"].precision.T)

    def instants(self, which: Array | slice) -> "Observations":
        """Some of the instants, which follow each other at the same step from the first one on."""
        time_s = self.time_s[which]
        return self._changed(
            time_s[0] + self.step_s * np.arange(len(time_s)),
            lambda _, one: Measurements(one.link, one.value[:, which], one.precision[:, which]),
        )

    def opening(self, seconds: float) -> "Observations":
        """The first seconds of walking, with long stands cut out."""
        return self.instants(self.rates.opening_instants(seconds))

    def coarser(self, step_s: float) -> "Observations":
        """Means over steps of about this length."""
        return self.means(self.rates.run_length(step_s))

    def means(self, size: int) -> "Observations":
        """Means over runs of this many instants."""
        coarse = self._changed(
            _run_means(self.time_s, size),
            lambda name, one: one.means(size, measurements.KINDS[name].is_angle),
        )
        return replace(coarse, step_s=size * self.step_s)

    def followed_by(self, later: "Observations") -> "Observations":
        """Both, one after the other. A series that only one of them has is missing in the other."""
        count = len(self.time_s) + len(later.time_s)
        kinds = {}
        for name, last in (self.kinds | later.kinds).items():
            both = np.zeros((2, len(last.link), count))
            for part, columns in (
                (self, np.s_[: len(self.time_s)]),
                (later, np.s_[len(self.time_s) :]),
            ):
                if name in part.kinds and len(part.kinds[name].link) == len(last.link):
                    both[..., columns] = part.kinds[name][1:]
            kinds[name] = Measurements(last.link, *both)
        return replace(self, time_s=self.time_s[0] + self.step_s * np.arange(count), kinds=kinds)

    def only(self, keep: Callable[[str], bool]) -> "Observations":
        """The kinds whose names pass a test."""
        return replace(self, kinds={name: one for name, one in self.kinds.items() if keep(name)})

    def integrated_excess_m(self) -> Array:
        """(links, instants) the rates' integral, at the level of the measured excess paths."""
        rate, excess = self.kinds["rate"], self.kinds["excess"]
        rate_m_s = bridged(self.time_s, np.where(rate.precision > 0, rate.value, np.nan).T).T
        travelled_m = np.cumsum(rate_m_s, axis=1) * self.step_s
        total_m = (excess.precision * (excess.value - travelled_m)).sum(axis=1)
        level_m = total_m / np.maximum(excess.precision.sum(axis=1), 1e-30)
        return travelled_m + level_m[:, None]

    def _changed(
        self, time_s: Array, change: Callable[[str, Measurements], Measurements]
    ) -> "Observations":
        kinds = {name: change(name, one) for name, one in self.kinds.items()}
        return replace(self, time_s=time_s, kinds=kinds)


def _has_values(name: str, values: Array) -> bool:
    """A kind that was not measured is left out, but there always are rates."""
    return name == "rate" or bool(np.isfinite(values).any())


def links_from_ap(receivers: int) -> Array:
    """(receivers, 2) the table of links when every receiver listens to the AP."""
    return np.column_stack([np.zeros(receivers, int), 1 + np.arange(receivers)])


def _run_means(values: Array, size: int) -> Array:
    """Along the last axis; what does not fill a run is dropped."""
    runs = values.shape[-1] // size
    return np.asarray(values[..., : runs * size].reshape(*values.shape[:-1], runs, size).mean(-1))
