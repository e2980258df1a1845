"""A solver's answer, and the truth that it is scored against."""

from dataclasses import dataclass, field, replace

from wislat_sim.core.constants import (
    Array,
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solver's answer for one walk.

    Attributes:
        track_m: (instants, 2) at `time_s`.
        receivers_m: (receivers, 2), in the order of the links.
        residual_hz: (instants, receivers) measured minus modelled Doppler.
        track_radius95_m, receiver_radius95_m: radii that hold the truth with probability 0.95, once
            aligned.
        status: why the solver stopped.
        excess_residual_m, phase_residual_rad: measured minus modelled, shaped as the measurements;
            the model includes each link's bias, and phases lie within ±π.
        state: (instants,) "searching", "walking" or "standing", from a method that tells them
            apart. While it is searching, the track and its radius are NaN.
        residuals: measured minus modelled, for each of `Doppler.measurements` that was fitted.
        alternative: another track and its receivers, shaped alike, that fit the floor plan as well.
    """

    time_s: Array
    track_m: Array
    receivers_m: Array
    residual_hz: Array | None = None
    track_radius95_m: Array | None = None
    receiver_radius95_m: Array | None = None
    status: str = "done"
    warnings: tuple[str, ...] = ()
    excess_residual_m: Array | None = None
    phase_residual_rad: Array | None = None
    state: Array | None = None
    residuals: dict[str, Array] = field(default_factory=dict)
    alternative: tuple[Array, Array] | None = None

    def shifted(self, by_m: Array) -> "Estimate":
        """The same answer with (2,) added to every position."""
        other = self.alternative and (self.alternative[0] + by_m, self.alternative[1] + by_m)
        return replace(
            self,
            track_m=self.track_m + by_m,
            receivers_m=self.receivers_m + by_m,
            alternative=other,
        )


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened; only evaluation reads it.

    `time_s` is None for a path marked on the floor.
    """

    track_m: Array | None = None
    time_s: Array | None = None
    receivers_m: Array | None = None
