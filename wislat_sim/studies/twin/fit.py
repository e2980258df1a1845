"""Fitting a template's open values so that simulated statistics match the recorded ones.

    minimise  Σ ρ(ln(simulated / recorded) / tolerance) + Σ ρ((x - usual x) / PRIOR)

over the parameters x, each scaled from 0 to 1. ρ is a square that grows only in proportion beyond
3, so that a misfit which no value can mend does not bend the rest. Every candidate is simulated
with the same random numbers. The comparison that is reported uses other ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from wislat_sim.core.constants import Array
from wislat_sim.runs.progress import progress
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.scenario import Scenario, load_scenario
from wislat_sim.studies.twin.parameters import CHANNEL, CHOICES, MARGIN, TRAFFIC, TwinParameter
from wislat_sim.studies.twin.simulated import signal_samples, timing_samples
from wislat_sim.studies.twin.statistics import SIGNALS, TIMING, Sample, Statistic, summarise
from wislat_sim.studies.twin.template import Template

#: A twin agrees with the recordings where they differ by no more than this share.
AGREEMENT = 0.25
_PRIOR = 0.35
_ROBUST = 3.0
#: Finite differences are this long, to step over the roughness of simulated statistics.
_DIFFERENCE = 0.1
#: Another material or switch must lower the cost by this much to replace the present one.
_CLEAR_GAIN = 2.0
#: The misfit of a statistic that a candidate does not show at all.
_ABSENT = 10.0
#: The last descent simulates this many times as much.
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
    """Some parameters, the recorded statistics that they are fitted to, and the values held.

    Its methods take the scaled parameters x (parameters,).
    """

    template: Template
    parameters: Sequence[TwinParameter]
    recorded: dict[Statistic, float]
    sampler: Callable[[Scenario, range], list[Sample]]
    trials: range
    held: dict[str, Any]

    def values(self, x: Array) -> dict[str, Any]:
        return self.held | {one.key: one.value(at) for one, at in zip(self.parameters, x)}

    def simulated(self, x: Array) -> Array:
        """(statistics,) in the order of the recorded ones; NaN for those that do not show."""
        samples = self.sampler(self.template.scenario(self.values(x)), self.trials)
        found = summarise(samples, list(self.recorded), self.template.beside)
        return np.array([found.get(one, np.nan) for one in self.recorded])

    def residuals(self, x: Array) -> Array:
        """(fitted statistics + parameters,) the misfits, then the prior's terms."""
        tolerances = np.array([one.tolerance or np.nan for one in self.recorded])
        misfits = np.log(self.simulated(x) / list(self.recorded.values())) / tolerances
        prior = (x - [one.usual_x for one in self.parameters]) / _PRIOR
        return np.r_[np.nan_to_num(misfits[np.isfinite(tolerances)], nan=_ABSENT), prior]

    def cost(self, x: Array) -> float:
        return _loss(self.residuals(x) ** 2)[0].sum()

    def jacobian(self, x: Array, sign: int, jobs: int | None) -> Array:
        """(residuals, parameters) from differences of this sign, unless they leave the bounds."""
        steps = np.where(np.abs(x + sign * _DIFFERENCE - 0.5) > 0.5, -sign, sign) * _DIFFERENCE
        points = [x, *(x + np.diag(steps))]
        here, *moved = LocalWorkers(jobs, len(x)).in_order(self.residuals, points, lambda: None)
        return (np.array(moved) - here).T / steps

    def descend(self, x: Array, jacobian: Array) -> Array:
        """A better x, after a few steps that share one Jacobian.

        The unknown is the move, since SciPy's first trust region then has the radius `x_scale`.
        """
        x = x.clip(1e-3, 1 - 1e-3)
        move = least_squares(
            lambda move: self.residuals(x + move),
            np.zeros(len(x)),
            jac=lambda _: jacobian.copy(),
            bounds=(-x, 1 - x),
            x_scale=0.25,
            loss=_loss,
            max_nfev=7,
        )
        return x + move.x


def _loss(squares: Array) -> Array:
    """(3, residuals) ρ and its derivatives. With the second, steps from afar would overshoot."""
    root = np.sqrt(1 + squares / _ROBUST**2)
    return np.array([2 * _ROBUST**2 * (root - 1), 1 / root, 0 * root])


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
        problem = _Problem(template, fitted, recorded, sampler, range(trials), values)
        with progress(f"Fitting {what}", effort.steps + 1) as advance:
            problem, x, deviations = _search(problem, chosen, effort.steps, jobs, advance)
            simulated = replace(problem, trials=fresh_trials).simulated(x)
        values = problem.values(x)
        estimates[:0] = [
            *map(TwinParameter.estimate, fitted, x, deviations),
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


def _search(
    problem: _Problem,
    choices: dict[str, tuple[Any, ...]],
    steps: int,
    jobs: int | None,
    advance: Callable[[], None],
) -> tuple[_Problem, Array, Array]:
    """The problem with the best of the choices; its best x, and their standard deviations.

    A few trials give the Jacobian well, but their misfits are noisy. So the last descent keeps the
    Jacobian, and takes its misfits from more trials. It leaves the walls, whose every move draws
    that noise anew.
    """
    x = np.array([one.usual_x for one in problem.parameters])
    for step in range(max(steps, 1)):
        if step and choices:
            problem = _choose(problem, choices, x)
        if len(x):
            jacobian = problem.jacobian(x, (-1) ** step, jobs)
            x = problem.descend(x, jacobian)
        advance()
    if not len(x):
        return problem, x, x
    wider = replace(problem, trials=range(_WIDER * len(problem.trials)))
    x = wider.descend(x, jacobian * [one.key != MARGIN for one in problem.parameters])
    advance()
    return problem, x, np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))


def _choose(problem: _Problem, choices: dict[str, tuple[Any, ...]], x: Array) -> _Problem:
    """Try each value of each choice in turn, and keep those that are clearly better."""
    lowest = problem.cost(x)
    for key, tried in choices.items():
        for value in [value for value in tried if value != problem.held[key]]:
            other = replace(problem, held=problem.held | {key: value})
            if (cost := other.cost(x)) < lowest - _CLEAR_GAIN:
                problem, lowest = other, cost
    return problem


def verdict(statistics: pd.DataFrame) -> str:
    """How well a twin agrees, in one sentence."""
    held, fitted = (
        statistics["agrees"][statistics["use"] == use] for use in ("held out", "fitted")
    )
    return (
        f"The twin is within {AGREEMENT:.0%} of the recordings in {held.sum()} of {len(held)} "
        f"held-out statistics, and in {fitted.sum()} of {len(fitted)} fitted ones."
    )
