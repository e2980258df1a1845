"""Noticing truth that is on another clock or in another frame. Nothing here changes a score.

A solver's ordinary error is much like a shift or a turn of the whole walk, so the estimate only
proposes values. Truth with known receivers predicts the Doppler, and the measured Doppler
then decides. Otherwise the estimate decides, and only if the error is far beyond its radii.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate, Truth
from wislat_sim.core.geometry import arc_length, interpolate
from wislat_sim.core.known import Known
from wislat_sim.core.notices import Notice
from wislat_sim.evaluation.corrections import Correction, corrections, refined
from wislat_sim.evaluation.doppler_misfit import INSTANTS, best_offset_s, unexplained
from wislat_sim.evaluation.recorded import RecordedTruth
from wislat_sim.evaluation.score import resampled, score, within

#: Truth this near the estimate is not questioned.
_AGREED_M = 0.3
#: Shares of the Doppler left unexplained: truth below the first is not questioned, and a correction
#: above the second does not describe this walk either.
_SOUND_SHARE = 0.2
_FITTING_SHARE = 0.45
#: How many times smaller a correction must make the misfit: of the Doppler, and of the estimate.
_DOPPLER_GAIN = 1.6
_ESTIMATE_GAIN = 3.0
#: Each further change must make the misfit this many times smaller again.
_GAIN_PER_CHANGE = 1.25
#: Where the estimate decides: a correction must come this near it, and a shift, turn or unit must
#: explain an error of this many metres and this many times its 95% radius.
_FITTING_M = 0.5
_UNUSUAL_M = 1.5
_UNUSUAL_RADII = 6.0
#: A marked path is called a part of the walk if it is shorter than this share of it.
_PART = 0.75
_CAUSES = {"offset": "clock", "turn": "direction"}


def check_overlap(recorded: RecordedTruth, doppler: Doppler, known: Known) -> None:
    """Refuse truth whose times all miss the recording, and name the offset that fits."""
    truth = _with_receivers(recorded, known)
    truth_s = truth.time_s
    time_s = doppler.time_s
    if truth_s is None or ((truth_s >= time_s[0]) & (truth_s <= time_s[-1])).any():
        return
    offset_s = truth_s[0]
    basis = "If the truth begins with that packet"
    if truth.receivers_m is not None:
        fitted_s, share = best_offset_s(doppler, known, truth)
        if share < _FITTING_SHARE:
            offset_s = fitted_s
            basis = "To fit the measured Doppler"
    raise InputError(
        f"{recorded.name}: no t_s lies within the recording: they run from {truth_s[0]:.2f} to "
        f"{truth_s[-1]:.2f} s, and the recording ends {time_s[-1]:.2f} s after the first packet of "
        f"the first log. {basis}, set {recorded.moved(offset_s).frame.key('offset')}"
    )


def mismatches(
    recorded: RecordedTruth, estimate: Estimate, doppler: Doppler, known: Known
) -> list[Notice]:
    """A warning with the keys that would fit, if the truth seems to need any.

    Args:
        recorded: the truth, as the dataset places it.
        estimate: a solver's answer.
        doppler: the measurements that it was solved from.
        known: what the solver was told.
    """
    error_m = _error_m(recorded, estimate, known)
    if error_m < _AGREED_M:
        return []
    truth = _with_receivers(recorded, known)
    if truth.receivers_m is None:
        best = _by_estimate(recorded, estimate, known)
    else:
        best = _by_doppler(recorded, estimate, doppler, known)
    if best is None or len(best.changes) > 1:
        simpler = _misplaced_path(truth, estimate, known)
        if simpler or best is None:
            return [notice.about(recorded.name) for notice in simpler]
    changes = [change for change in best.changes if change != "receivers"]
    unit = f"`truth_length_unit: {best.recorded.table.length_unit}`"
    keys = [unit if change == "unit" else best.recorded.frame.key(change) for change in changes]
    if "receivers" in best.changes:
        keys.append("the site's receivers_m measured from that point too")
    text = (
        f"{recorded.name}: seems to differ from the recording in its "
        f"{' and '.join(_CAUSES.get(one, one) for one in changes)}. With {' and '.join(keys)}, "
        f"the median error would be {_error_m(best.recorded, estimate, known):.2f} m, not "
        f"{error_m:.2f} m. It was scored as it stands"
    )
    return [Notice("truth-clock" if "offset" in changes else "truth-frame", text)]


def _by_doppler(
    recorded: RecordedTruth, estimate: Estimate, doppler: Doppler, known: Known
) -> Correction | None:
    def share(one: RecordedTruth) -> float:
        return float(unexplained(doppler, known, _timed(_with_receivers(one, known), estimate))[0])

    as_given = share(recorded)
    if as_given < _SOUND_SHARE:
        return None
    starts = list(corrections(recorded, estimate, known))
    if recorded.table.time_s is not None:
        offset_s, _ = best_offset_s(doppler, known, _with_receivers(recorded, known))
        starts.append(Correction(("offset",), recorded.moved(offset_s)))
    starts.sort(key=lambda one: share(one.recorded), reverse=True)
    best_of_kind = {one.changes: one for one in starts}
    # Doppler barely tells where the AP is among a whole survey, so the estimate must agree too.
    enough_m = _error_m(recorded, estimate, known) / _ESTIMATE_GAIN
    found = [
        one
        for one in (refined(start, share) for start in best_of_kind.values())
        if "receivers" not in one.changes or _error_m(one.recorded, estimate, known) < enough_m
    ]
    best = min(found, key=lambda one: share(one.recorded) * _cost(one))
    enough = min(_FITTING_SHARE, as_given / _cost(best) / _DOPPLER_GAIN)
    return best if share(best.recorded) < enough else None


def _by_estimate(recorded: RecordedTruth, estimate: Estimate, known: Known) -> Correction | None:
    def error_m(one: Correction) -> float:
        return _error_m(one.recorded, estimate, known)

    as_given_m = _error_m(recorded, estimate, known)
    radius_m = np.inf if estimate.track_radius95_m is None else np.median(estimate.track_radius95_m)
    unusual = as_given_m > max(_UNUSUAL_M, _UNUSUAL_RADII * radius_m)
    allowed = [
        one
        for one in corrections(recorded, estimate, known)
        if unusual or set(one.changes) <= {"offset", "axes"}
    ]
    # An estimate's own error lets a needless change gain more than noisy Doppler does.
    best = min(allowed, key=lambda one: (error_m(one) + _AGREED_M) * _cost(one))
    enough_m = min(_FITTING_M, as_given_m / _cost(best) / _ESTIMATE_GAIN)
    return best if error_m(best) < enough_m else None


def _misplaced_path(truth: Truth, estimate: Estimate, known: Known) -> list[Notice]:
    """The warning for a marked path that runs backwards, or is only a part of the walk."""
    if truth.time_s is not None or truth.track_m is None:
        return []

    def error_m(part: tuple[float, float]) -> float:
        track_m = resampled(estimate.track_m, INSTANTS, part)
        cut = Estimate(np.arange(len(track_m), dtype=float), track_m, estimate.receivers_m)
        return float(score(cut, truth, known).errors_m("track").mean())

    enough_m = min(_FITTING_M, error_m((0, 1)) / _ESTIMATE_GAIN)
    if error_m((1, 0)) < enough_m:
        text = "seems to list the path from its end to its start; it was scored as it stands"
        return [Notice("truth-frame", text)]
    if arc_length(truth.track_m)[-1] > _PART * arc_length(estimate.track_m)[-1]:
        return []
    part = min(combinations(np.linspace(0, 1, 21), 2), key=error_m)
    if error_m(part) < enough_m:
        text = (
            f"seems to cover only {part[1] - part[0]:.0%} of the walk, from {part[0]:.0%} to "
            f"{part[1]:.0%} of its length, but a marked path is paired with the whole; mark all "
            "of it, or add times"
        )
        return [Notice("truth-partial", text)]
    return []


def _cost(correction: Correction) -> float:
    return float(_GAIN_PER_CHANGE ** (len(correction.changes) - 1))


def _with_receivers(recorded: RecordedTruth, known: Known) -> Truth:
    """The truth, with the given receivers in place of true ones if all were given."""
    truth = recorded.truth()
    given_m = known.receivers_m
    if truth.receivers_m is None and given_m is not None and np.isfinite(given_m).all():
        return replace(truth, receivers_m=given_m)
    return truth


def _timed(truth: Truth, estimate: Estimate) -> Truth:
    """A marked path with times, as if it were walked with the estimate's changes of pace."""
    if truth.time_s is not None or truth.track_m is None:
        return truth
    walked_m = arc_length(estimate.track_m)
    along_m = arc_length(truth.track_m)
    track_m = interpolate(along_m[-1] * walked_m / max(walked_m[-1], 1e-9), along_m, truth.track_m)
    return Truth(track_m, estimate.time_s, truth.receivers_m)


def _error_m(recorded: RecordedTruth, estimate: Estimate, known: Known) -> float:
    """The track's median error as it would be scored; infinite without any overlap."""
    try:
        truth = within(recorded.truth(), estimate.time_s, recorded.name)
    except InputError:
        return np.inf
    return score(estimate, truth, known).median_m("track")
