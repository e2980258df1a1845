"""`live` on measurements, piece by piece as they come, and as a method for finished walks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.core.notices import Notice
from wislat_sim.slat.live.follower import SEARCHING, Follower, Position
from wislat_sim.slat.live.moved import SiteWatch
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.model.observations import Observations
from wislat_sim.slat.settings import SolverSettings

NOBODY_FOUND = Notice("nobody-moves", "no walker was found")


class LiveSolver:
    """The follower and the watch on the site, for instants that are `step_s` apart."""

    def __init__(
        self, survey: Survey, names: list[str], step_s: float, settings: SolverSettings
    ) -> None:
        self._usual_m_s = settings.joint.noise.usual_m_s
        self._follower = Follower(survey, step_s, settings)
        self._watch = SiteWatch(survey, names, step_s, settings)

    def take(self, piece: Doppler) -> tuple[list[Position], Array, list[Notice]]:
        """A position for each instant, the Doppler's residuals (instants, receivers), warnings."""
        observed = Observations.of(piece, self._usual_m_s)
        positions = []
        residual_m_s = np.empty(piece.hz.shape)
        notices = []
        for n, time_s in enumerate(piece.time_s.tolist()):
            measured = observed.rate.rows(n), observed.excess.rows(n)
            positions.append(self._follower.step(time_s, *measured))
            residual_m_s[n] = self._follower.residual_m_s
            notices += self._watch.add(positions[-1], *measured)
        return positions, -residual_m_s / piece.wavelength_m, notices

    def finish(self) -> list[Notice]:
        """The last test of the site."""
        return self._watch.finish()


def track_walk(doppler: Doppler, survey: Survey, settings: SolverSettings) -> Estimate:
    """One finished walk, from its causal measurements if it has any.

    A score needs a position at every instant, so one without takes that of its neighbours in time.
    """
    measured = doppler.causal or doppler
    step_s = float(np.median(np.diff(measured.time_s)))
    names = [f"log {m + 1}" for m in range(survey.count)]
    solver = LiveSolver(survey, names, step_s, settings)
    positions, residual_hz, notices = solver.take(measured)
    notices += solver.finish()
    found = np.array([position[:4] for position in positions if position.state != SEARCHING])
    status = "tracked"
    if not len(found):
        found = np.array([[0, *survey.receivers_m.mean(axis=0), survey.known.max_range_m]])
        notices.append(NOBODY_FOUND)
        status = "undetermined"
    x_m, y_m, radius_m = (np.interp(doppler.time_s, found[:, 0], one) for one in found.T[1:])
    nearest = np.searchsorted(measured.time_s, doppler.time_s - step_s / 2)
    return Estimate(
        doppler.time_s,
        np.column_stack([x_m, y_m]),
        survey.receivers_m,
        residual_hz[nearest.clip(max=len(residual_hz) - 1)],
        radius_m,
        survey.radius95_m,
        status,
        tuple(notices),
    )


def track_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """Each walk of a site, among the receivers that `joint` found from the walk before it.

    Given receivers are taken as they are. A site's only walk surveys for itself, and so does a
    walk whose given start ties it to its own frame.
    """
    estimates = []
    for k, (doppler, known) in enumerate(zip(dopplers, knowns)):
        surveyor = alone[k - 1 if known.start_m is None else k]
        if doppler.excess_path_m is None:
            known = known.for_doppler_alone()
        estimate = track_walk(doppler, Survey.of(surveyor, known), settings)
        if surveyor.status == "undetermined" and np.any(surveyor.receiver_radius95_m):
            estimate = replace(estimate, warnings=(*estimate.warnings, *surveyor.warnings))
        estimates.append(estimate)
    return estimates
