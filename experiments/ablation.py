"""What each measurement, prior and correction is worth: the same walks with one thing taken out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim import Doppler
from wislat_sim.core.constants import Array
from wislat_sim.evaluation.score import METRICS, score
from wislat_sim.files.dataset import load_tuning
from wislat_sim.runs.methods import Detector, Method
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.trials import Observed, RecordedTrial
from wislat_sim.runs.workers import in_parallel

AnyTrial = RecordedTrial | SimulatedTrial


@dataclass(frozen=True)
class Variant:
    """A method with some settings changed, by their keys under `tuning`, or some fields removed."""

    without: str
    settings: dict[str, Any] = field(default_factory=dict)
    detector: str = "learned"
    method: str = "joint"
    change: Callable[[Doppler], Doppler] | None = None


def _no_phase(doppler: Doppler) -> Doppler:
    return replace(doppler, phase_rad=None, phase_sd_rad=None)


def _no_excess(doppler: Doppler) -> Doppler:
    """The excess paths still seed the search, but have no say in the fit."""
    assert doppler.excess_path_sd_m is not None
    return replace(doppler, excess_path_sd_m=1e3 * doppler.excess_path_sd_m)


def _neither(doppler: Doppler) -> Doppler:
    return _no_phase(_no_excess(doppler))


def _equal_deviations(doppler: Doppler) -> Doppler:
    return replace(doppler, weight=None, sd_hz=None)


VARIANTS = [
    Variant("nothing"),
    Variant("the phases", change=_no_phase),
    Variant("the excess paths", change=_no_excess),
    Variant("both", change=_neither),
    Variant("a deviation for each rate", change=_equal_deviations),
    Variant("refining the rate on the echo's phase", {"detector.learned.refine.passes": 0}),
    Variant(
        "errors correlated in time",
        {"joint.rate.memory_s": 0, "joint.excess.lasting_s": 0, "joint.phase.lasting_s": 0},
    ),
    Variant("the robust loss", {f"joint.{kind}.tail": 1e6 for kind in ("rate", "excess", "phase")}),
    Variant("the prior on the layout", {"joint.priors.layout": 0}),
    Variant(
        "the priors on the walker",
        {"joint.priors.pace_sd": 100, "joint.priors.acceleration_sd": 100},
    ),
    Variant("nothing", detector="ridge"),
    Variant("following the ridge", {"detector.ridge.step_cost": 0}, "ridge"),
    Variant("favouring the earliest echo", {"detector.spectrum.early_gain": 0}, "ridge"),
    Variant("the emphasis of faster echoes", {"detector.spectrum.emphasis_hz": 1e6}, "ridge"),
    Variant("weights per sample", detector="ridge", change=_equal_deviations),
]


def _errors(trial: AnyTrial) -> list[list[Array]]:
    """One walk's errors, by variant and metric."""
    detected: dict[tuple[str, str], Observed] = {}
    found = []
    for variant in VARIANTS:
        tuning = load_tuning({f"tuning.{key}": value for key, value in variant.settings.items()})
        key = variant.detector, tuning.detector.model_dump_json()
        if key not in detected:
            holder = "scenario" if isinstance(trial, SimulatedTrial) else "dataset"
            changes = {holder: getattr(trial, holder).model_copy(update={"tuning": tuning})}
            detected[key] = Observed()
            replace(trial, detector=Detector(variant.detector), **changes).observe(detected[key])
        seen = detected[key]
        assert seen.doppler is not None
        doppler = variant.change(seen.doppler) if variant.change else seen.doppler
        scored = score(
            Method(variant.method).solve(doppler, seen.known, tuning), seen.truth, seen.known
        )
        found.append([scored.errors_m(metric) for metric in METRICS])
    return found


def ablation_table(sets: dict[str, Sequence[AnyTrial]]) -> pd.DataFrame:
    """Median errors of each variant, as "track / receivers", in a column per set of walks."""
    table = pd.DataFrame({"detector": one.detector, "without": one.without} for one in VARIANTS)
    for name, trials in sets.items():
        walks = list(in_parallel(_errors, trials, len(trials), None))
        table[name] = [
            " / ".join(f"{np.median(np.concatenate(errors)):.2f}" for errors in zip(*variant))
            for variant in zip(*walks)
        ]
    return table
