"""`live` on measurements, piece by piece as they come, and as a method for finished walks."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat import diagnostics
from wislat_sim.slat.joint.answer import state_at
from wislat_sim.slat.live.smoother import Smoother
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.live.watch import SiteWatch
from wislat_sim.slat.measurements.observations import Observations
from wislat_sim.slat.settings import SolverSettings

SEARCHING = "searching"
WALKING = "walking"
STANDING = "standing"
NOBODY_FOUND = Notice("nobody-moves", "no walker was found")
#: The live detector measures this much at a time, which makes one knot of the track.
_KNOT_S = 0.3
#: The smoother is shown this much of a stand. The rest would add nothing to the path.
_SHOWN_STAND_S = 0.65
#: A walker is found once the radius is this small, or after this much walking.
_FOUND_M = 2.5
_FOUND_S = 2.4


class Position(NamedTuple):
    """Where the walker is at `t_s`, in the site's frame.

    `state` is "walking", "standing" or "searching"; while searching, the other values are NaN.
    """

    t_s: float
    x_m: float
    y_m: float
    radius95_m: float
    state: str


class LiveSolver:
    """Searching, walking and standing, from measurements that are `step_s` apart."""

    def __init__(
        self, survey: Survey, names: list[str], step_s: float, settings: SolverSettings
    ) -> None:
        self._survey = survey
        self._step_s = step_s
        self._settings = settings
        self._instants = max(round(_KNOT_S / step_s), 1)
        self._watch = SiteWatch(survey, names, step_s)
        self._smoother: Smoother | None = None
        self._start_m = survey.known.start_m
        self._still_s = 0.0
        self._speeds_m_s = deque([0.0], maxlen=2)  # at the last knots of walking
        self._radius_m = math.nan
        self._found = False
        self._seen_s = -math.inf

    def take(self, piece: Doppler) -> tuple[list[Position], Array, list[Notice]]:
        """A position for each instant, the Doppler's residuals (instants, receivers), warnings."""
        observed = Observations.of(piece, self._step_s)
        positions: list[Position] = []
        residual_hz = np.full(piece.hz.shape, np.nan)
        notices = []
        for first in range(0, len(piece.time_s), self._instants):
            rows = slice(first, first + self._instants)
            self._add(observed.instants(rows))
            found, rate_m_s = self._positions(piece.time_s[rows], piece.hz[rows])
            positions += found
            residual_hz[rows] = piece.hz[rows] + rate_m_s / piece.wavelength_m
            if self._smoother and found[-1].state == WALKING:
                sd_hz = None if piece.sd_hz is None else piece.sd_hz[rows]
                knot = replace(piece, hz=piece.hz[rows], sd_hz=sd_hz)
                misfit = diagnostics.company_misfit(knot, residual_hz[rows])
                notices += self._watch.walked(found[-1].t_s, misfit, self._smoother)
        return positions, residual_hz, notices

    def finish(self) -> list[Notice]:
        """The last test of the site."""
        return self._watch.finish(self._smoother)

    def _add(self, observed: Observations) -> None:
        """Take in the instants of one knot. Rates of 0 mean standing."""
        states = self._settings.live.states
        knot = replace(observed.means(len(observed.time_s)), step_s=self._instants * self._step_s)
        rate = knot.kinds["rate"]
        if observed.time_s[0] - self._seen_s > states.gone_s:
            self._smoother = None
        # With under two links nothing is known, not even whether the walker stands.
        seen = np.count_nonzero(rate.precision) >= 2
        if seen:
            self._seen_s = observed.time_s[-1]
        if seen and rate.value.any():
            if self._smoother is None:
                self._smoother = Smoother(knot, self._survey, self._start_m, self._settings)
                self._start_m, self._found = None, False
            else:
                if self._still_s > states.gone_s:
                    self._smoother.resume()
                self._fit(self._smoother, knot)
            self._still_s = 0.0
            return
        if seen or self._still_s:
            self._still_s += knot.step_s
        if self._smoother is not None:
            faded = max(self._speeds_m_s) > states.leaving_m_s or self._smoother.minima is None
            if self._still_s < _SHOWN_STAND_S:
                self._fit(self._smoother, knot)
            elif self._still_s > states.gone_s and faded:
                self._smoother = None

    def _fit(self, smoother: Smoother, knot: Observations) -> None:
        smoother.add(knot)
        if smoother.minima is not None:
            self._radius_m = smoother.radius95_m()
            walked_s = smoother.objective.observations.rates.walked_s
            self._found |= self._radius_m < _FOUND_M or walked_s > _FOUND_S

    def _positions(self, time_s: Array, hz: Array) -> tuple[list[Position], Array | float]:
        """Those of the last knot's instants, and the modelled rates (instants, receivers)."""
        if self._smoother is None or self._smoother.minima is None or not self._found:
            return [
                Position(t, math.nan, math.nan, math.nan, SEARCHING) for t in time_s.tolist()
            ], np.nan
        objective, x = self._smoother.objective, self._smoother.minima.x[:1]
        last_s = objective.spline.knots_s[-1]
        state = state_at(objective, x, np.array([last_s]))
        place_m, velocity_m_s = state[:2, :, 0, 0]
        echoes = np.asarray(np.nan_to_num(hz).any(axis=1) | np.isnan(hz).all(axis=1))
        walking = echoes & (not self._still_s)
        if walking.any():
            self._speeds_m_s.append(float(np.linalg.norm(velocity_m_s)))
        places_m = place_m + np.outer((time_s - time_s.mean()) * (not self._still_s), velocity_m_s)
        radius_m = self._radius_m + self._watch.off_m
        positions = [
            Position(t, x_m, y_m, radius_m, WALKING if walks else STANDING)
            for t, (x_m, y_m), walks in zip(time_s.tolist(), places_m.tolist(), walking)
        ]
        rate_m_s = objective.predict(objective.geometry(x, state), "rate").value[0].T
        return positions, np.where(walking[:, None], rate_m_s, np.nan)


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
