"""`pooled`: one fit of all walks of a site.

    J = Σₖ Jₖ(trackₖ, paceₖ, offsetsₖ; receivers, heights, biases, baselines)

Each Jₖ is that of `objective`. The priors on the site's parameters count once; those on the walker,
like distances among them, count for each walk. A walk that the others' receivers cannot explain is
left out of the fit, and only tracked.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.core.notices import Notice
from wislat_sim.slat.diagnostics import OUTVOTED
from wislat_sim.slat.joint.answer import JointEstimate, estimate_at
from wislat_sim.slat.joint.doppler_alone.pooling import pool_doppler_alone
from wislat_sim.slat.joint.fit import minimise
from wislat_sim.slat.joint.multistart import with_best_baselines
from wislat_sim.slat.joint.noise import measure_scales
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.solve import ROUGH_TOLERANCE, solve_joint
from wislat_sim.slat.joint.uncertainty import curvature, particles_round, scene_draws
from wislat_sim.slat.model.site import SiteFrame
from wislat_sim.slat.settings import SolverSettings

_UNPOOLED = Notice(
    "outvoted",
    "this walk lacks excess paths or phases that the others of its site have, so it had no say in "
    "the receivers",
)


def pool_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """One estimate per walk, all with the same receivers and in the same frame."""
    fitted = {k: one for k, one in enumerate(alone) if isinstance(one, JointEstimate)}
    if not fitted:
        knowns = [known.for_doppler_alone() for known in knowns]
        return pool_doppler_alone(dopplers, knowns, alone, settings)
    slots = Counter(one.objective.slots for one in fitted.values()).most_common(1)[0][0]
    fitted = {k: one for k, one in fitted.items() if one.objective.slots == slots}
    if len(alone) == 1:
        return list(alone)

    def tracked(walk: int, receivers_m: Array) -> Estimate:
        known = replace(knowns[walk], receivers_m=receivers_m, range_stated=True)
        return solve_joint(dopplers[walk], known, settings)

    site = SiteFrame(tuple(one.objective.space for one in fitted.values()))
    layouts_m = np.array([one.point.parameters[slots.receivers] for one in fitted.values()])
    central_m, distances_m = site.central_layout(layouts_m, np.ones(len(fitted), dtype=bool))
    frames = site.frames_toward(layouts_m, central_m)
    near = distances_m < settings.joint.pooled.astray_m
    mean_m = (layouts_m @ frames)[near].mean(axis=0)
    members: dict[int, tuple[Objective, Point]] = {}
    for (walk, own), frame, is_near in zip(fitted.items(), frames, near):
        point = Point(own.point.control_m @ frame, own.point.parameters)
        if not is_near:  # another minimum, or another site
            again = tracked(walk, mean_m)
            assert isinstance(again, JointEstimate)
            worse = np.asarray(again.objective.scales.rate) / own.objective.scales.rate
            if worse > settings.joint.pooled.outvoted:
                continue
            point = again.point
        members[walk] = own.objective, point

    estimates = _fit_together(members, mean_m, dopplers, settings)
    first = next(iter(estimates.values()))
    for walk in sorted(set(range(len(alone))) - set(members)):
        placed = tracked(walk, first.receivers_m)
        cause = OUTVOTED if walk in fitted else _UNPOOLED
        estimates[walk] = replace(
            placed,
            # It took the receivers as exact, so it gets their uncertainty on top of its own.
            track_radius95_m=np.hypot(
                np.asarray(placed.track_radius95_m), np.mean(np.asarray(first.receiver_radius95_m))
            ),
            receiver_radius95_m=first.receiver_radius95_m,
            status="undetermined" if placed.status == "undetermined" else "pooled",
            warnings=(*placed.warnings, cause),
        )
    matrix = site.canonical_matrix(first.receivers_m)
    space = site.spaces[0]
    receivers_m = np.where(space.free[1:, None], first.receivers_m @ matrix, space.given_m[1:])
    return [
        replace(estimates[k], track_m=estimates[k].track_m @ matrix, receivers_m=receivers_m)
        for k in range(len(alone))
    ]


def _fit_together(
    members: dict[int, tuple[Objective, Point]],
    receivers_m: Array,
    dopplers: Sequence[Doppler],
    settings: SolverSettings,
) -> dict[int, Estimate]:
    """The estimates at the minimum of J, from points whose tracks share these receivers' frame."""
    own = settings.joint
    objectives = [objective for objective, _ in members.values()]
    # One walk's evidence of a high device holds for all.
    widest = max((one.settings for one in objectives), key=lambda one: one.priors.log_rise_sd)
    objectives = [replace(one, settings=widest) for one in objectives]
    slots = objectives[0].slots
    site = np.median([point.parameters for _, point in members.values()], axis=0)
    site[slots.receivers] = receivers_m
    points = [
        Point(point.control_m, np.r_[point.parameters[: slots.own], site[slots.own :]])
        for _, point in members.values()
    ]
    for tolerance in (ROUGH_TOLERANCE, own.fit.tolerance):
        points = with_best_baselines(objectives, points)
        fit = minimise(objectives, points, own.fit.iterations, tolerance)
        points = list(fit.points)
        if tolerance == ROUGH_TOLERANCE:
            each = zip(objectives, points)
            objectives = [replace(one, scales=measure_scales(one, point)) for one, point in each]

    hessian = curvature(objectives, points)
    # Walks through one room repeat part of their errors, so the site gains less than the fit says.
    repeated = np.sqrt(1 + own.pooled.shared_error * (len(points) - 1))
    rng = np.random.default_rng(own.radii.seed)
    site_unit = repeated * rng.standard_normal((own.radii.draws, hessian.site_size))
    estimates: dict[int, Estimate] = {}
    for k, (walk, objective, point) in enumerate(zip(members, objectives, points)):
        unit = rng.standard_normal((own.radii.draws, point.control_m.size + slots.own))
        draws_m = scene_draws(objective, point, hessian, k, np.c_[unit, site_unit])
        particles = particles_round(objective, point, draws_m)
        estimates[walk] = estimate_at(
            dopplers[walk], objective, point, particles, "pooled", settings
        )
    # Each walk aligns the draws to its own track; the site has one set of radii.
    radius_m = np.mean([np.asarray(one.receiver_radius95_m) for one in estimates.values()], axis=0)
    return {walk: replace(one, receiver_radius95_m=radius_m) for walk, one in estimates.items()}
