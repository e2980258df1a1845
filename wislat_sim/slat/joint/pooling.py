"""`pooled`: one fit of all walks of a site.

    J = Σₖ Jₖ(trackₖ, paceₖ, offsetsₖ; receivers, heights, biases, baselines)

Each Jₖ is that of `objective`. The priors on the site and its layout count once, against the
independent walks that these are worth (see `fit`), and those on the
walker for each walk. A walk that the others' receivers cannot explain is
left out of the fit, and only tracked.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import OUTVOTED
from wislat_sim.slat.joint.answer import JointEstimate, checked, site_estimates
from wislat_sim.slat.joint.fit import minimise
from wislat_sim.slat.joint.multistart import with_first_guesses
from wislat_sim.slat.joint.noise import rescaled
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.solve import solve_joint
from wislat_sim.slat.model.space import SiteFrame
from wislat_sim.slat.settings import SolverSettings

#: A walk whose receivers lie this far from the others' is searched again among theirs. It is left
#: out if its residuals then grow by more than the factor.
_ASTRAY_M = 1.0
_OUTVOTED_FACTOR = 1.6
_UNPOOLED = Notice(
    "outvoted",
    "this walk shows nobody moving, or lacks measurements that the others of its site have, so it "
    "had no say in the receivers",
)


def pool_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """One estimate per walk, all with the same receivers and in the same frame."""
    fitted = {
        k: one
        for k, one in enumerate(alone)
        if isinstance(one, JointEstimate) and one.status != "undetermined"
    }
    if len(alone) == 1 or not fitted:
        return list(alone)
    size = Counter(one.objective.parameters.size for one in fitted.values()).most_common(1)[0][0]
    fitted = {k: one for k, one in fitted.items() if one.objective.parameters.size == size}

    def tracked(walk: int, receivers_m: Array, floor: FloorPlan | None) -> JointEstimate:
        placed = solve_joint(
            dopplers[walk], replace(knowns[walk], receivers_m=receivers_m, floor=floor), settings
        )
        assert isinstance(placed, JointEstimate)
        return placed

    site = SiteFrame(tuple(one.objective.space.unplaced() for one in fitted.values()))
    layouts_m = np.concatenate([one.objective.receivers(one.x) for one in fitted.values()])
    central_m, distances_m = site.central_layout(layouts_m, np.ones(len(fitted), dtype=bool))
    frames = site.frames_toward(layouts_m, central_m)
    near = distances_m < _ASTRAY_M
    mean_m = (layouts_m @ frames)[near].mean(axis=0)
    members: dict[int, tuple[Objective, Array]] = {}
    for (walk, single), frame, is_near in zip(fitted.items(), frames, near):
        x = single.x.copy()
        single.objective.control_m(x)[:] = single.objective.control_m(x) @ frame
        if not is_near:  # another minimum, or another site
            again = tracked(walk, mean_m, None)
            if again.objective.scales["rate"] > _OUTVOTED_FACTOR * single.objective.scales["rate"]:
                continue
            x = again.x
        members[walk] = single.objective, x

    floor = knowns[0].floor
    estimates = _fit_together(members, mean_m, dopplers, floor, settings)
    first = next(iter(estimates.values()))
    for walk in sorted(set(range(len(alone))) - set(members)):
        placed = tracked(walk, first.receivers_m, floor)
        site_radius_m = np.mean(np.asarray(first.receiver_radius95_m))
        estimates[walk] = replace(
            placed,
            # It took the receivers as exact, so it gets their uncertainty on top of its own.
            track_radius95_m=np.hypot(np.asarray(placed.track_radius95_m), site_radius_m),
            receiver_radius95_m=first.receiver_radius95_m,
            status="undetermined" if placed.status == "undetermined" else "pooled",
            warnings=(*placed.warnings, OUTVOTED if walk in fitted else _UNPOOLED),
        )
    matrix = np.eye(2) if floor else site.canonical_matrix(first.receivers_m, first.track_m)
    space = site.spaces[0]
    receivers_m = np.where(space.free[1:, None], first.receivers_m @ matrix, space.given_m[1:])
    return [
        replace(estimates[k], track_m=estimates[k].track_m @ matrix, receivers_m=receivers_m)
        for k in range(len(alone))
    ]


def _fit_together(
    members: dict[int, tuple[Objective, Array]],
    receivers_m: Array,
    dopplers: Sequence[Doppler],
    floor: FloorPlan | None,
    settings: SolverSettings,
) -> dict[int, JointEstimate]:
    """The estimates at the minimum of J, from unknowns in these receivers' frame."""
    fit = settings.joint.fit
    objectives = [objective for objective, _ in members.values()]
    objectives = [replace(one, space=one.space.unplaced()) for one in objectives]
    site_size = objectives[0].parameters.size - objectives[0].parameters.per_walk
    walks = [x.copy() for _, x in members.values()]
    site = np.median([x[0, -site_size:] for x in walks], axis=0)
    for objective, x in zip(objectives, walks):
        x[0, -site_size:] = site
        x[0, objective.index("device_m")[1:]] = receivers_m
    rough = minimise(objectives, with_first_guesses(objectives, walks), fit.iterations).walks
    objectives = [rescaled(one, x) for one, x in zip(objectives, rough)]
    starts = with_first_guesses(objectives, rough)
    found = minimise(objectives, starts, fit.iterations, fit.tolerance)
    fitted = [dopplers[walk] for walk in members]
    estimates = site_estimates(fitted, objectives, found, floor, "pooled", settings)
    return dict(zip(members, map(checked, estimates, fitted)))
