"""What each correction to the paper, and each addition, is worth: the real walks with one thing taken out."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from wislat_sim import Capture, Doppler, Known, Link, detect
from wislat_sim.data import Array
from wislat_sim.evaluation.score import METRICS, score
from wislat_sim.files.dataset import load_dataset
from wislat_sim.geometry import legs
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.trials import Observed, RecordedTrial, recorded_sites
from wislat_sim.runs.workers import in_parallel
from wislat_sim.slat import WALK_SOLVERS
from wislat_sim.slat.paper import Alternation

_SHIFT = Alternation._shift


@dataclass(frozen=True)
class Variant:
    """A method with parts replaced. `patches` are keyed "module:attribute", within wislat_sim."""

    name: str
    method: str
    patches: dict[str, Any] = field(default_factory=dict)
    detector: Callable[[Capture], Doppler] = detect
    aligned: bool = True


def negated(capture: Capture) -> Doppler:
    doppler = detect(capture)
    return replace(doppler, hz=-doppler.hz)


def unweighted(capture: Capture) -> Doppler:
    return replace(detect(capture), weight=None)


def every_fourth_packet(capture: Capture) -> Doppler:
    return detect(
        replace(
            capture,
            links=tuple(Link(k.name, k.time_s[::4], k.iq[::4]) for k in capture.links),
            offsets_s=(0, 0, 0),
        )
    )


def printed_shift(
    self: Alternation, scene_m: Array, track_m: Array, velocity: Array, receiver: int
) -> Array:
    """Levenberg-Marquardt for one receiver with the absolute value of the cross product in its Jacobian."""
    if receiver < 0:
        return _SHIFT(self, scene_m, track_m, velocity, receiver)

    def misfit(shift: Array) -> tuple[Array, Array]:
        place = scene_m[receiver + 1] - shift
        rate, _, slope = legs(track_m, velocity, np.array([[0, 0], place]))
        cross = ((track_m - place) * velocity[:, ::-1] * [1, -1]).sum(axis=1)
        error = (self.rates.rate_m_s[:, receiver] - rate.sum(axis=1)) * (
            self.rates.weight[:, receiver] > 0
        )
        return error, slope[:, 1] * np.sign(cross)[:, None]

    shift, damping = np.zeros(2), 1e-3
    for _ in range(25):
        error, rows = misfit(shift)
        step = np.linalg.solve(
            rows.T @ rows + damping * np.sum(rows**2) * np.eye(2), rows.T @ error
        )
        shift, damping = (
            (shift + step, damping / 5)
            if np.sum(misfit(shift + step)[0] ** 2) < error @ error
            else (shift, damping * 10)
        )
    return shift


def last_iterate(self: Alternation, scene_m: Array, printed: bool) -> tuple[Array, str]:
    """The alternation with no range and no memory of its best."""
    self.known = replace(self.known, max_range_m=1e3)
    self.space = replace(self.space, known=self.known)
    for _ in range(8):
        scene_m = self.move_start(self._move_receivers(scene_m, printed))
    return scene_m, "round limit"


_HABITS = {f"slat.plausibility:{name}": 0.0 for name in ("_EVEN_PACE", "_GENTLE", "_THRIFT")}
_ONE_SPREAD = {"slat.paper:_SPREADS": ()}
VARIANTS = [
    Variant("nothing", "paper"),
    Variant("1: aligning before scoring", "paper", aligned=False),
    Variant("2: the sign of Doppler", "paper", detector=negated),
    Variant(
        "5: the noise's variance, not its deviation, in U",
        "paper",
        {"slat.paper:NOISE_M_S": (0.15 * 0.0572) ** 0.5},
    ),
    Variant(
        "6: removing the static part",
        "paper",
        {"doppler.spectrum:_moving_part": lambda grid, _: grid.reshape(len(grid), -1)},
    ),
    Variant(
        "8: the range and the best iterate",
        "paper",
        {"slat.paper:Alternation.alternate": last_iterate},
    ),
    Variant("9: 400 packets/s (100 instead)", "paper", detector=every_fourth_packet),
    Variant(
        "10: detecting stillness",
        "paper",
        {"doppler.detect:_moving": lambda motion, _: np.ones(len(motion), bool)},
    ),
    Variant("7: the finer candidates", "paper", _ONE_SPREAD),
    Variant(
        "7 and 3: the receiver's Jacobian",
        "paper",
        _ONE_SPREAD | {"slat.paper:Alternation._shift": printed_shift},
    ),
    Variant("7 and 4: clustering the rays", "paper_printed", _ONE_SPREAD),
    Variant("the ridge detector", "paper", detector=partial(detect, detector="paper")),
    Variant("nothing", "joint"),
    Variant("the ridge detector", "joint", detector=partial(detect, detector="paper")),
    Variant("favouring the earliest echo", "joint", {"doppler.spectrum:_EARLY_GAIN": 0.0}),
    Variant(
        "the emphasis of faster echoes",
        "joint",
        {"doppler.spectrum:emphasis": lambda hz, _: np.ones(len(hz))},
    ),
    Variant("weights per sample", "joint", detector=unweighted),
    Variant("walkers' habits", "joint", _HABITS),
    Variant("the scale-free prior", "joint", {"slat.plausibility:_SCALE_FREE": 0.0}),
    Variant(
        "averaging (the best fit instead)",
        "joint",
        {"slat.joint:Walk._settled": lambda *_: True, "slat.search:_RIVAL_COST": -1.0},
    ),
]


def _errors(job: tuple[int, RecordedTrial]) -> tuple[int, list[Array]]:
    variant, seen = VARIANTS[job[0]], Observed()
    with ExitStack() as stack:
        for place, value in variant.patches.items():
            module, _, path = place.partition(":")
            owner, _, name = path.rpartition(".")
            holder = sys.modules[f"wislat_sim.{module}"]
            stack.enter_context(
                patch.object(getattr(holder, owner) if owner else holder, name, value)
            )
        replace(job[1], detector=Detector("variant", variant.detector)).observe(seen)
        assert seen.doppler is not None
        estimate = WALK_SOLVERS[variant.method](seen.doppler, seen.known)
    scored = score(
        estimate,
        seen.truth,
        seen.known if variant.aligned else Known(receivers_m=seen.truth.receivers_m),
    )
    return job[0], [scored.errors_m(metric) for metric in METRICS]


def ablation_table(dataset: Path) -> pd.DataFrame:
    """Median errors of each variant."""
    trials = [
        trial
        for site in recorded_sites(load_dataset(dataset), Detector("ridge", detect))
        for trial in site
    ]
    jobs = [(k, trial) for k in range(len(VARIANTS)) for trial in trials]
    found = list(in_parallel(_errors, jobs, len(jobs), None))
    return pd.DataFrame(
        {"method": variant.method.removesuffix("_printed"), "without": variant.name}
        | {
            f"{metric} (m)": np.median(np.concatenate([e[m] for j, e in found if j == k]))
            for m, metric in enumerate(METRICS)
        }
        for k, variant in enumerate(VARIANTS)
    )
