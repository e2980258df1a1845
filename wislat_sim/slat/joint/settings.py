"""Settings of `joint`, `pooled` and `live`. Symbols are those of `terms` and `priors`."""

from collections.abc import Mapping
from typing import Any

from pydantic import field_validator
from pydantic_core.core_schema import ValidationInfo

from wislat_sim.core.schema import Schema, setting
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.measurements.base import ErrorSettings


class PriorSettings(Schema):
    """Priors on the walker and on the devices."""

    pace_sd: float = setting(0.27, "Relative deviation of a striding walker's speed.")
    pace_memory_s: float = setting(0.5, "How long a change of pace lasts.")
    settling_s: float = setting(0.5, "Starting and stopping last this long, and are not striding.")
    acceleration_sd: float = setting(0.9, "Change of velocity in one second, over the usual speed.")
    tail: float = setting(4.0, "ν of the prior on pace, which lets walkers slow for turns.")
    usual_pace_sd: float = setting(1.0, "Deviation of the log of the usual speed from 1 m/s.")
    layout: float = setting(1.0, "Weight of the prior that devices are about equally far.", ge=0)
    distance_sd: float = setting(0.33, "Deviation of a device's mean log distance from the walker.")
    usual_distance_m: float = setting(1.0, "The usual such distance; only Doppler alone needs one.")
    usual_distance_sd: float = setting(30.0, "Deviation of its log; this wide, any size is alike.")
    among: float = setting(0.0, "Weight of the prior that a walk begins among the devices.", ge=0)
    slowness: float = setting(0.0, "Cost of the log of the usual speed; for Doppler alone.", ge=0)
    rise_m: float = setting(0.2, "Usual height of a device above or below the chest.")
    log_rise_sd: float = setting(0.5, "Deviation of its log; real errors pass for heights.")


class FitSettings(Schema):
    """The MAP fit."""

    step_s: float = setting(0.2, "Step of the measurements and the knots; a detector's resolution.")
    iterations: int = setting(100, "Most Levenberg-Marquardt steps of one fit.")
    tolerance: float = setting(1e-3, "A step that lowers the cost by less ends the last fit.")


class SearchSettings(Schema):
    """The multistart search."""

    opening_s: float = setting(30.0, "Only this much walking is searched; the fit takes it all.")
    step_s: float = setting(0.5, "Step of the search's fits, for speed; the EKF takes half.")
    candidates: int = setting(2048, "Scenes that the EKF screens.", le=2**16)
    starts: int = setting(12, "So many of the best candidates get a short fit.")
    rounds: int = setting(3, "Most times that the next best get one, while minima are rivals.")
    survivors: int = setting(6, "So many of the best of those get a longer one.")
    finalists: int = setting(4, "So many of those are fitted in full, with the phases.")


class RadiusSettings(Schema):
    """The 95% radii."""

    seed: int = setting(0, "Seed of the draws. It moves no position.", ge=0)
    draws: int = setting(256, "Draws from which the percentile is read.", ge=20, le=2**14)


class JointSettings(Schema):
    """`joint` and `pooled`, and the objective of `live`."""

    rate: ErrorSettings = KINDS["rate"].errors
    excess: ErrorSettings = KINDS["excess"].errors
    phase: ErrorSettings = KINDS["phase"].errors
    priors: PriorSettings = PriorSettings()
    fit: FitSettings = FitSettings()
    search: SearchSettings = SearchSettings()
    radii: RadiusSettings = RadiusSettings()

    def for_doppler_alone(self, range_m: float) -> "JointSettings":
        """With the errors and priors for Doppler that comes with no excess path.

        A ridge errs for longer than a network does. Such errors pass for a faster walker among
        nearer devices, and only the range is left to say how far away those are.
        """
        rate = {"weight": 0.75 * self.rate.weight, "tail": 4.0, "memory_s": 0.0}
        priors = {
            "pace_sd": 0.7 * self.priors.pace_sd,
            "usual_distance_m": 1.25 * range_m**0.5,
            "usual_distance_sd": 0.16,
            # A walker of about 0.45 m/s. A pull without such a limit can stop the walk altogether.
            "slowness": 20.0,
            "usual_pace_sd": 0.2 * self.priors.usual_pace_sd,
            "distance_sd": 0.8 * self.priors.distance_sd,
        }
        return self._changed(rate=rate, priors=priors)

    def for_lone_antennas(self) -> "JointSettings":
        """With the errors for links that give no phase.

        A lone antenna reads the path from its slope over its level, so it errs by a gain more than
        by a bias. And the rates must say more, since no phase does.
        """
        excess = {"bias": self.excess.bias / 2, "gain_sd": 3 * self.excess.gain_sd}
        return self._changed(rate={"weight": 2 * self.rate.weight}, excess=excess)

    def for_two_links(self) -> "JointSettings":
        """With the weights for two links, whose rates any start explains.

        No residual then shows how far the phases or the priors on the walker are off, and these
        would outweigh the excess paths, which alone place the walk.
        """
        priors = self.priors
        return self._changed(
            excess={"weight": 3 * self.excess.weight},
            phase={"weight": 0.3 * self.phase.weight},
            priors={"acceleration_sd": 2 * priors.acceleration_sd, "pace_sd": 1.5 * priors.pace_sd},
        )

    def _changed(self, **sections: Mapping[str, float]) -> "JointSettings":
        """With these values, and twice the search: fewer measurements leave more minima."""
        sizes = ("candidates", "starts", "survivors", "finalists")
        sections["search"] = {size: 2 * getattr(self.search, size) for size in sizes}
        return self.model_copy(
            update={key: getattr(self, key).model_copy(update=new) for key, new in sections.items()}
        )

    @field_validator("rate", "excess", "phase", mode="before")
    @classmethod
    def _on_the_kinds_defaults(cls, value: Any, info: ValidationInfo) -> Any:
        defaults = KINDS[str(info.field_name)].errors.model_dump()
        return defaults | value if isinstance(value, dict) else value
