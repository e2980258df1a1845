"""Simulate and evaluate Wi-Fi SLAT: a walk and the receivers' positions from one walker's echo.

The names below are the public API. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wislat_sim.core.errors import InputError as InputError
from wislat_sim.core.version import __version__ as __version__

if TYPE_CHECKING:
    from wislat_sim.commands.compare import compare as compare
    from wislat_sim.commands.init import init as init
    from wislat_sim.commands.inspect import inspect as inspect
    from wislat_sim.commands.plan import plan as plan
    from wislat_sim.commands.record import record as record
    from wislat_sim.commands.show import show as show
    from wislat_sim.commands.simulate import simulate as simulate
    from wislat_sim.commands.solve import solve as solve
    from wislat_sim.commands.solve_dataset import solve_dataset as solve_dataset
    from wislat_sim.commands.study import evaluate as evaluate
    from wislat_sim.commands.study import sweep as sweep
    from wislat_sim.commands.track import track as track
    from wislat_sim.commands.train import train as train
    from wislat_sim.commands.twin import twin as twin
    from wislat_sim.core.capture import Capture as Capture
    from wislat_sim.core.capture import Link as Link
    from wislat_sim.core.doppler import Doppler as Doppler
    from wislat_sim.core.errors import Notice as Notice
    from wislat_sim.core.estimate import Estimate as Estimate
    from wislat_sim.core.known import Known as Known
    from wislat_sim.detectors.detect import detect as detect
    from wislat_sim.files.tuning import Tuning as Tuning
    from wislat_sim.files.walks import open_walks as open_walks
    from wislat_sim.report.curves import plot_calibration as plot_calibration
    from wislat_sim.report.curves import plot_cdf as plot_cdf
    from wislat_sim.report.curves import plot_distribution as plot_distribution
    from wislat_sim.report.curves import plot_heatmap as plot_heatmap
    from wislat_sim.report.curves import plot_sweep as plot_sweep
    from wislat_sim.runs.recordings import read_capture as read_capture
    from wislat_sim.simulation.scenario import load_scenario as load_scenario
    from wislat_sim.slat.bound import cramer_rao_bound as cramer_rao_bound
    from wislat_sim.slat.live.solve import Position as Position
    from wislat_sim.tracking.tracker import Tracker as Tracker

# Each is imported on first use, which keeps `wislat-sim --help` quick.
_NAMES = {
    "commands.compare": "compare",
    "commands.init": "init",
    "commands.inspect": "inspect",
    "commands.plan": "plan",
    "commands.record": "record",
    "commands.show": "show",
    "commands.simulate": "simulate",
    "commands.solve": "solve",
    "commands.solve_dataset": "solve_dataset",
    "commands.study": "evaluate sweep",
    "commands.track": "track",
    "commands.train": "train",
    "commands.twin": "twin",
    "core.capture": "Capture Link",
    "core.doppler": "Doppler",
    "core.estimate": "Estimate",
    "core.known": "Known",
    "core.errors": "Notice",
    "detectors.detect": "detect",
    "files.tuning": "Tuning",
    "files.walks": "open_walks",
    "report.curves": "plot_calibration plot_cdf plot_distribution plot_heatmap plot_sweep",
    "runs.recordings": "read_capture",
    "simulation.scenario": "load_scenario",
    "slat.bound": "cramer_rao_bound",
    "slat.live.solve": "Position",
    "tracking.tracker": "Tracker",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = ["InputError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wislat_sim' has no attribute {name!r}")
    return getattr(import_module(f"wislat_sim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
