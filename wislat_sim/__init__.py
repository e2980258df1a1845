"""Simulate and evaluate Wi-Fi SLAT: a walk and the receivers' positions from one walker's echo.

The names below are the public API. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wislat_sim.core.errors import InputError
from wislat_sim.core.version import __version__

if TYPE_CHECKING:
    from wislat_sim.commands.compare import compare
    from wislat_sim.commands.init import init
    from wislat_sim.commands.inspect import inspect
    from wislat_sim.commands.plan import plan
    from wislat_sim.commands.simulate import simulate
    from wislat_sim.commands.solve import solve, solve_dataset
    from wislat_sim.commands.study import evaluate, sweep
    from wislat_sim.commands.track import track
    from wislat_sim.commands.train import train
    from wislat_sim.commands.twin import twin
    from wislat_sim.core.capture import Capture, Link
    from wislat_sim.core.doppler import Doppler
    from wislat_sim.core.estimate import Estimate
    from wislat_sim.core.known import Known
    from wislat_sim.core.notices import Notice
    from wislat_sim.detectors.detect import detect
    from wislat_sim.files.tuning import Tuning
    from wislat_sim.report.curves import plot_cdf, plot_distribution, plot_heatmap, plot_sweep
    from wislat_sim.runs.recordings import read_capture
    from wislat_sim.simulation.scenario import load_scenario
    from wislat_sim.slat.bound import cramer_rao_bound
    from wislat_sim.slat.live.position import Position
    from wislat_sim.tracking.tracker import Tracker

# Each is imported on first use, which keeps `wislat-sim --help` quick.
_HOMES = {
    "commands.compare": ["compare"],
    "commands.init": ["init"],
    "commands.inspect": ["inspect"],
    "commands.plan": ["plan"],
    "commands.simulate": ["simulate"],
    "commands.solve": ["solve", "solve_dataset"],
    "commands.study": ["evaluate", "sweep"],
    "commands.track": ["track"],
    "commands.train": ["train"],
    "commands.twin": ["twin"],
    "core.capture": ["Capture", "Link"],
    "core.doppler": ["Doppler"],
    "core.estimate": ["Estimate"],
    "core.known": ["Known"],
    "detectors": ["detect"],
    "core.notices": ["Notice"],
    "report.curves": ["plot_cdf", "plot_distribution", "plot_heatmap", "plot_sweep"],
    "runs.recordings": ["read_capture"],
    "simulation.scenario": ["load_scenario"],
    "slat.bound": ["cramer_rao_bound"],
    "slat.live.position": ["Position"],
    "tracking.tracker": ["Tracker"],
    "files.tuning": ["Tuning"],
}

__all__ = [
    "Capture",
    "Doppler",
    "Estimate",
    "InputError",
    "Known",
    "Link",
    "Notice",
    "Position",
    "Tracker",
    "Tuning",
    "__version__",
    "compare",
    "cramer_rao_bound",
    "detect",
    "evaluate",
    "init",
    "inspect",
    "load_scenario",
    "plan",
    "plot_cdf",
    "plot_distribution",
    "plot_heatmap",
    "plot_sweep",
    "read_capture",
    "simulate",
    "solve",
    "solve_dataset",
    "sweep",
    "track",
    "train",
    "twin",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"wislat_sim.{home}"), name)
    raise AttributeError(f"module 'wislat_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
