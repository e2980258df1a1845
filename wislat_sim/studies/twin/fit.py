"""Fitting a template's open values so that simulated statistics match the recorded ones.

The misfit of a statistic is ln(simulated / recorded) / tolerance. Every candidate is simulated
with the same random numbers. The comparison that is reported uses other ones.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.constants import Array
from wislat_sim.runs.progress import progress
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.scenario import Scenario, load_scenario
from wislat_sim.studies.twin import least_squares
from wislat_sim.studies.twin.parameters import CHANNEL, CHOICES, MARGIN, TRAFFIC, TwinParameter
from wislat_sim.studies.twin.recorded import SolvedSite
from wislat_sim.studies.twin.simulated import signal_samples, timing_samples
from wislat_sim.studies.twin.statistics import SIGNALS, TIMING, Sample, Statistic, summarise
from wislat_sim.studies.twin.template import Template

#: A twin agrees with the recordings where they differ by no more than this share.
AGREEMENT = 0.25
#: Another material or switch must lower the cost by this much to replace the present one.
_CLEAR_GAIN = 2.0
#: The misfit of a statistic that a candidate does not show at all.
_ABSENT = 10.0
#: A search ends with this many steps that simulate this many times as much.
_LAST_STEPS = 2
_WIDER = 4

Sampler = Callable[[Scenario, range], list[Sample]]


@dataclass(frozen=True)
class Effort:
    """How much is simulated: steps of the search, and stretches per candidate and to compare."""

    steps: int = 3
    stretches: int = 8
    compared: int = 48


@dataclass(frozen=True, eq=False)
class TwinFit:
    """A fitted twin.

    Attributes:
        values: the fitted ones, by key.
        parameters: a row for each: key, label, value, low, high, at_bound.
        statistics: a row for each: statistic, label, use, recorded, twin, ratio, agrees.
    """

    values: dict[str, Any]
    parameters: pd.DataFrame
    statistics: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Problem:
    """Some parameters, the recorded statistics that they are fitted to, and the values held."""

    template: Template
    parameters: Sequence[TwinParameter]
    statistics: Sequence[Statistic]
    recorded: dict[str, float]
    sampler: Sampler
    trials: range
    held: dict[str, Any]

    @property
    def prior_mean(self) -> Array:
        return np.array([one.scaled(one.usual) for one in self.parameters])

    def values(self, x: Array) -> dict[str, Any]:
        """By key, from the parameters scaled from 0 to 1: (parameters,)."""
        fitted = {one.key: _rounded(one.value(at)) for one, at in zip(self.parameters, x)}
        return self.held | fitted

    def simulated(self, x: Array) -> dict[str, float]:
        samples = self.sampler(self.template.scenario(self.values(x)), self.trials)
        return summarise(samples, self.statistics, self.template.beside)

    def misfit(self, x: Array) -> Array:
        simulated = self.simulated(x)
        return np.array(
            [
                np.log(simulated[one.name] / self.recorded[one.name]) / one.tolerance
                if one.name in simulated
                else _ABSENT
                for one in self.statistics
                if one.tolerance and one.name in self.recorded
            ]
        )


def fit_twin(site: SolvedSite, template: Template, effort: Effort, jobs: int | None) -> TwinFit:
    """Fit the traffic, then the room, the body and the card, and compare on fresh trials.

    Args:
        site: the recordings, with their statistics.
        template: the scenario but for the values to fit.
        effort: how much to simulate.
        jobs: worker processes. None: one per core.
    """
    timing = [sample for walk in site.walks for sample in walk.timing]
    signals = [sample for walk in site.walks for sample in walk.signals]
    choices = {key: tried for key, (_, tried) in CHOICES.items() if template.is_open(key)}
    channel = _Problem(
        template,
        [one for one in CHANNEL if template.is_open(one.key)],
        SIGNALS,
        summarise(signals, SIGNALS, template.beside),
        signal_samples,
        range(effort.stretches),
        {key: tried[0] for key, tried in choices.items()},
    )
    traffic = _Problem(
        template,
        [one for one in TRAFFIC if template.is_open(one.key)],
        TIMING,
        summarise(timing, TIMING),
        timing_samples,
        range(1),
        channel.values(channel.prior_mean),
    )
    load_scenario(template.scenario(traffic.held))  # refuses impossible settings
    traffic, timed = _solve("Fitting the traffic", traffic, {}, effort.steps, jobs)
    channel = replace(channel, held=traffic.values(timed.x))
    channel, best = _solve("Fitting room, body and card", channel, choices, effort.steps, jobs)

    values = channel.values(best.x)
    fresh = range(_WIDER * effort.stretches, _WIDER * effort.stretches + effort.compared)
    with progress("Comparing", 2) as advance:
        statistics = _compared(replace(channel, trials=fresh), best.x)
        advance()
        statistics += _compared(replace(traffic, trials=fresh[:8]), timed.x)
        advance()
    chosen = [
        {"key": key, "label": CHOICES[key][0], "value": values[key], "at_bound": False}
        for key in choices
    ]
    rows = [*_estimates(channel, best), *chosen, *_estimates(traffic, timed)]
    columns = ["key", "label", "value", "low", "high", "at_bound"]
    return TwinFit(values, pd.DataFrame(rows, columns=columns), pd.DataFrame(statistics))


def _solve(
    what: str,
    problem: _Problem,
    choices: Mapping[str, Sequence[Any]],
    steps: int,
    jobs: int | None,
) -> tuple[_Problem, least_squares.Iterate]:
    """The best point, and the problem with the choices that were made on the way to it.

    A few trials give the Jacobian well, but their misfits are noisy. So the last steps keep their
    Jacobian, and take their misfits from more trials. They leave the walls, whose every move draws
    that noise anew.
    """
    others = [(key, value) for key, tried in choices.items() for value in tried]
    tries = len(least_squares.DAMPINGS)
    total = 2 + _LAST_STEPS * tries + steps * (len(problem.parameters) + 2 * tries)
    total += (steps - 1) * len(others)
    walls = [k for k, one in enumerate(problem.parameters) if one.key == MARGIN]
    with progress(what, total) as advance:

        def misfits(of: _Problem, xs: Sequence[Array]) -> Array:
            return np.array(LocalWorkers(jobs, total).in_order(of.misfit, xs, advance))

        point = least_squares.begin(partial(misfits, problem), problem.prior_mean)
        for step in range(steps):
            for key, value in others if step else ():
                if problem.held[key] == value:
                    advance()
                    continue
                other = replace(problem, held=problem.held | {key: value})
                rival = replace(point, misfit=misfits(other, [point.x])[0])
                if rival.cost < point.cost - _CLEAR_GAIN:
                    problem = other
                    point = rival
            if problem.parameters:
                point = least_squares.linearise(partial(misfits, problem), point, step)
                point = least_squares.gauss_newton_step(partial(misfits, problem), point)
                point = least_squares.gauss_newton_step(partial(misfits, problem), point, walls)
        if problem.parameters:
            wider = replace(problem, trials=range(_WIDER * len(problem.trials)))
            point = replace(point, misfit=misfits(wider, [point.x])[0])
            for _ in range(_LAST_STEPS):
                point = least_squares.gauss_newton_step(partial(misfits, wider), point, walls)
    return problem, point


def _estimates(problem: _Problem, point: least_squares.Iterate) -> list[dict[str, Any]]:
    return [
        {
            "key": one.key,
            "label": one.label,
            "value": _rounded(one.value(x)),
            "low": _rounded(one.value(max(x - deviation, 0))),
            "high": _rounded(one.value(min(x + deviation, 1))),
            "at_bound": bool(abs(x - 0.5) > 0.49),
        }
        for one, x, deviation in zip(problem.parameters, point.x, point.deviation)
    ]


def _compared(problem: _Problem, x: Array) -> list[dict[str, Any]]:
    simulated = problem.simulated(x)
    rows = []
    for one in problem.statistics:
        if one.name in problem.recorded:
            twin = simulated.get(one.name, np.nan)
            ratio = twin / problem.recorded[one.name]
            rows.append(
                {
                    "statistic": one.name,
                    "label": one.label,
                    "use": "fitted" if one.tolerance else "held out",
                    "recorded": problem.recorded[one.name],
                    "twin": twin,
                    "ratio": ratio,
                    "agrees": bool(abs(ratio - 1) <= AGREEMENT),
                }
            )
    return rows


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
