"""Fitting a template's open values so that simulated statistics match the recorded ones.

The misfit of a statistic is ln(simulated / recorded) / tolerance. Every candidate is simulated
with the same random numbers. The comparison that is reported uses other ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wislat_sim.core.constants import Array
from wislat_sim.runs.progress import progress
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.scenario import Scenario, load_scenario
from wislat_sim.studies.twin.least_squares import Search
from wislat_sim.studies.twin.parameters import CHANNEL, CHOICES, MARGIN, TRAFFIC, TwinParameter
from wislat_sim.studies.twin.simulated import signal_samples, timing_samples
from wislat_sim.studies.twin.statistics import SIGNALS, TIMING, Sample, Statistic, summarise
from wislat_sim.studies.twin.template import Template

#: A twin agrees with the recordings where they differ by no more than this share.
AGREEMENT = 0.25
#: Another material or switch must lower the cost by this much to replace the present one.
_CLEAR_GAIN = 2.0
#: The misfit of a statistic that a candidate does not show at all.
_ABSENT = 10.0
#: A search ends with two steps that simulate this many times as much.
_WIDER = 4


@dataclass(frozen=True)
class Effort:
    """How much is simulated: steps of the search, and stretches per candidate and to compare."""

    steps: int = 3
    stretches: int = 8
    compared: int = 48


class TwinFit(NamedTuple):
    """The fitted values by key, and the tables of `Twin`."""

    values: dict[str, Any]
    parameters: pd.DataFrame
    statistics: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Problem:
    """Some parameters, the recorded statistics that they are fitted to, and the values held."""

    template: Template
    parameters: Sequence[TwinParameter]
    recorded: dict[Statistic, float]
    sampler: Callable[[Scenario, range], list[Sample]]
    trials: range
    held: dict[str, Any]
    jobs: int | None

    def values(self, x: Array) -> dict[str, Any]:
        """By key, from the parameters scaled from 0 to 1: (parameters,)."""
        return self.held | {one.key: one.value(at) for one, at in zip(self.parameters, x)}

    def simulated(self, x: Array) -> Array:
        """(statistics,) in the order of the recorded ones; NaN for those that do not show."""
        samples = self.sampler(self.template.scenario(self.values(x)), self.trials)
        found = summarise(samples, list(self.recorded), self.template.beside)
        return np.array([found.get(one, np.nan) for one in self.recorded])

    def misfits(self, xs: Array) -> Array:
        """(points, fitted statistics) at (points, parameters)."""
        workers = LocalWorkers(self.jobs, len(self.parameters))
        simulated = np.array(workers.in_order(self.simulated, xs, lambda: None))
        tolerances = np.array([one.tolerance or np.nan for one in self.recorded])
        misfits = np.log(simulated / list(self.recorded.values())) / tolerances
        return np.nan_to_num(misfits[:, np.isfinite(tolerances)], nan=_ABSENT)


def fit_twin(
    samples: list[Sample], template: Template, effort: Effort, jobs: int | None
) -> TwinFit:
    """Fit the traffic, then the room, the body and the card, and compare on fresh trials.

    Args:
        samples: the statistics of the recordings.
        template: the scenario but for the values to fit.
        effort: how much to simulate.
        jobs: worker processes. None: one per core.
    """
    choices = {key: tried for key, (_, tried) in CHOICES.items() if template.is_open(key)}
    values = {key: tried[0] for key, tried in choices.items()}
    values |= {one.key: one.usual for one in CHANNEL if template.is_open(one.key)}
    load_scenario(template.scenario(values))  # refuses impossible settings
    fresh = range(_WIDER * effort.stretches, _WIDER * effort.stretches + effort.compared)
    stages = [
        ("the traffic", TRAFFIC, {}, TIMING, timing_samples, 1, fresh[:8]),
        ("room, body and card", CHANNEL, choices, SIGNALS, signal_samples, effort.stretches, fresh),
    ]
    estimates: list[tuple[Any, ...]] = []
    compared: list[tuple[Any, ...]] = []
    for what, parameters, chosen, statistics, sampler, trials, fresh_trials in stages:
        fitted = [one for one in parameters if template.is_open(one.key)]
        recorded = summarise(samples, statistics, template.beside)
        problem = _Problem(template, fitted, recorded, sampler, range(trials), values, jobs)
        with progress(f"Fitting {what}", effort.steps + 2) as advance:
            problem, search = _solve(problem, chosen, effort.steps, advance)
            simulated = replace(problem, trials=fresh_trials).simulated(search.x)
        values = problem.values(search.x)
        estimates[:0] = [
            *(one.estimate(x, sd) for one, x, sd in zip(fitted, search.x, search.deviation())),
            *((key, CHOICES[key][0], values[key], np.nan, np.nan, False) for key in chosen),
        ]
        compared[:0] = [
            (one.name, one.label, "fitted" if one.tolerance else "held out", recorded[one], twin)
            for one, twin in zip(recorded, simulated)
        ]
    table = pd.DataFrame(compared, columns=["statistic", "label", "use", "recorded", "twin"])
    table["ratio"] = table["twin"] / table["recorded"]
    table["agrees"] = abs(table["ratio"] - 1) <= AGREEMENT
    columns = ["key", "label", "value", "low", "high", "at_bound"]
    return TwinFit(values, pd.DataFrame(estimates, columns=columns), table)


def _solve(
    problem: _Problem, choices: dict[str, tuple[Any, ...]], steps: int, advance: Callable[[], None]
) -> tuple[_Problem, Search]:
    """The finished search, and the problem with the choices that were made on the way.

    A few trials give the Jacobian well, but their misfits are noisy. So the last steps keep their
    Jacobian, and take their misfits from more trials. They leave the walls, whose every move draws
    that noise anew.
    """
    walls = [k for k, one in enumerate(problem.parameters) if one.key == MARGIN]
    others = [(key, value) for key, tried in choices.items() for value in tried]
    search = Search(problem.misfits, np.array([one.usual_x for one in problem.parameters]))
    for step in range(steps):
        for key, value in others if step else ():
            other = replace(problem, held=problem.held | {key: value})
            if other.held != problem.held and search.switch(other.misfits, _CLEAR_GAIN):
                problem = other
        if problem.parameters:
            search.linearise(step)
        search.step()
        search.step(frozen=walls)
        advance()
    search.switch(replace(problem, trials=range(_WIDER * len(problem.trials))).misfits)
    for _ in range(2):
        search.step(frozen=walls)
        advance()
    return problem, search
