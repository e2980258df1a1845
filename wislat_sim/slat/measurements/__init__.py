"""The kinds of measurement. Each is one file of this folder, which ends with `KIND = ...`."""

import pkgutil
from importlib import import_module

from wislat_sim.slat.measurements.base import MeasurementModel

_MODULES = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
KINDS: dict[str, MeasurementModel] = {
    module.KIND.name: module.KIND for module in _MODULES if hasattr(module, "KIND")
}
