"""A trial by stage, each beside a floor: the least time for its arithmetic or for its bytes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from experiments.timing import duration, timed
from wislat_sim import load_scenario
from wislat_sim.core import products
from wislat_sim.detectors.learned import measure
from wislat_sim.detectors.learned.network import Network
from wislat_sim.runs import simulated
from wislat_sim.runs.methods import Detector, Method
from wislat_sim.runs.pipeline import site_tasks
from wislat_sim.runs.study import run_site
from wislat_sim.simulation.channel import echoes
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.slat.joint.objective import Objective

record = import_module("wislat_sim.simulation.channel.record")

#: Each stage, and what its floor counts beside its matrix products.
STAGES = {
    "moving paths": "a complex multiply-add per leg, frequency and packet; writing the channel",
    "static paths, traffic and cards": "reading the channel, and writing the CSI",
    "cleaning, checks and spectrogram": "reading the CSI; writing and reading it as complex64",
    "echo and features": "the same again",
    "network": "nothing else",
    "joint": "an 8 × 8 triangle of multiply-adds per measurement, at each step that it takes",
    "scene, bound and score": "",
}
_PATHS, _CARDS, _CHECKS, _ECHO, _NETWORK, _SOLVER, _REST = STAGES


class Rates(NamedTuple):
    """Of one core: floating-point operations in single precision, and bytes read or written."""

    flop_per_s: float
    byte_per_s: float

    @classmethod
    def measure(cls) -> "Rates":
        matrix = np.ones((512, 512), np.float32)
        source, target = np.ones((2, 2**22), np.uint8)
        ways = lambda: matrix @ matrix, lambda: products.sliding_product(matrix, matrix, 0, 0, 1)
        product_s = min(timed(way, 20)[0] for way in ways)
        copy_s = timed(lambda: np.copyto(target, source), 20)[0]
        return cls(2 * len(matrix) ** 3 / product_s, 2 * len(source) / copy_s)


class Stopwatch:
    """Gives each moment of processor time to the innermost stage that is running."""

    def __init__(self, rates: Rates) -> None:
        self.spent_s: dict[str, float] = Counter()
        self.floor_s: dict[str, float] = Counter()
        self._rates = rates
        self._running = [_REST]
        self._since_s = time.process_time()

    def lap(self) -> None:
        now_s = time.process_time()
        self.spent_s[self._running[-1]] += now_s - self._since_s
        self._since_s = now_s

    def count_product(self, *given: Any) -> None:
        """Add the multiply-adds of one matrix product to the floor of the running stage."""
        columns, out = given[2], given[7]
        self.need(self._running[-1], flops=2 * len(columns) * out.size)

    def need(self, stage: str, flops: float = 0, size: float = 0) -> None:
        self.floor_s[stage] += flops / self._rates.flop_per_s + size / self._rates.byte_per_s

    def watch(self, owner: Any, name: str, stage: str, count: Callable[..., None] | None) -> Any:
        """A patch that times a function, and passes its result and its arguments to `count`."""
        function = getattr(owner, name)

        def watched(*arguments: Any, **keywords: Any) -> Any:
            self.lap()
            self._running.append(stage)
            result = function(*arguments, **keywords)
            self.lap()
            self._running.pop()
            if count:
                count(result, *arguments)
            return result

        return patch.object(owner, name, watched)


def _patches(clock: Stopwatch) -> Iterator[Any]:
    def legs(_: None, *given: Any) -> None:
        place, sources, channel = given[0], given[1], given[10]
        clock.need(_PATHS, flops=8 * place[0].size * sources[..., 0].size * channel.shape[2])

    def product(*given: Any, kernel: Any = products._product) -> None:
        kernel(*given)
        clock.count_product(*given)

    def channel(found: Any, *_: Any) -> None:
        clock.need(_PATHS, size=found.nbytes)
        clock.need(_CARDS, size=found.nbytes)

    def csi(found: Any, *_: Any) -> None:
        for link in found[0].links:
            clock.need(_CARDS, size=link.iq.nbytes)
            for stage in (_CHECKS, _ECHO):
                clock.need(stage, size=link.iq.nbytes + 2 * 4 * link.iq.size)

    def step(_: Any, objective: Objective, x: Any, *__: Any) -> None:
        seen = objective.observations
        measurements = len(seen.time_s) * objective.space.count * len(seen.kinds)
        clock.need(_SOLVER, flops=2 * 72 * len(x) * measurements)  # double precision counts twice

    yield clock.watch(Channel, "at", _PATHS, channel)
    yield clock.watch(echoes, "_add_echo", _PATHS, legs)
    yield patch.object(products, "_product", product)
    yield clock.watch(simulated, "capture", _CARDS, csi)
    yield clock.watch(Detector, "detect", _CHECKS, None)
    yield clock.watch(record, "to_link", _CHECKS, None)
    yield clock.watch(measure, "measure_link", _ECHO, None)
    yield clock.watch(Network, "predict", _NETWORK, None)
    yield clock.watch(Method, "solve", _SOLVER, None)
    yield clock.watch(Objective, "equations", _SOLVER, step)


def by_stage(name: str, rates: Rates, trials: int = 4) -> list[dict[str, str]]:
    """Rows for the mean of a scenario's first trials, with `joint`."""
    scenario = load_scenario(name)
    sites = [
        site_tasks([simulated.SimulatedTrial(scenario, index)], (Method("joint"),))
        for index in range(trials)
    ]
    run_site(sites[0], strict=True)
    clock = Stopwatch(rates)
    with ExitStack() as stack:
        for one in _patches(clock):
            stack.enter_context(one)
        for site in sites:
            run_site(site, strict=True)
    clock.lap()
    figures = {stage: (clock.spent_s[stage], clock.floor_s[stage]) for stage in STAGES}
    figures["all"] = sum(clock.spent_s.values()), sum(clock.floor_s.values())
    return [
        {
            "scenario": name,
            "stage": stage,
            "time": duration(spent_s / trials),
            "floor": duration(floor_s / trials) if floor_s else "",
            "time over floor": f"{spent_s / floor_s:.1f}" if floor_s else "",
        }
        for stage, (spent_s, floor_s) in figures.items()
    ]
