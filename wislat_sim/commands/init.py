"""`init`: a commented scenario or dataset to edit, or their JSON Schema for an editor."""

import json
from pathlib import Path
from typing import Any

from wislat_sim.core.errors import InputError, nearest
from wislat_sim.files.dataset import Dataset
from wislat_sim.files.floor import Floor
from wislat_sim.files.model import Schema, section_of
from wislat_sim.files.tuning import Tuning
from wislat_sim.simulation.scenario import Scenario, built_in_scenarios
from wislat_sim.simulation.scenario.schema import FORMAT

_TUNING_POINTER = (
    "# tuning:  # the detectors' and solvers' settings; `wislat-sim init tuning` lists them\n"
)
_TUNING_HEAD = (
    "# Copy the keys that you change into a scenario or a dataset, or pass them with "
    "--set.\ntuning:\n"
)
_DATASET = """\
# Recorded walks, for `wislat-sim solve` and `wislat-sim evaluate`. The AP is at (0, 0).
format: 1
# channel: 48            # or carrier_ghz: 5.24; Intel 5300 and FeitCSI logs do not record it
# max_range_m: 10        # no receiver, and no point of a walk, is farther from the AP
sites:                   # a site is one placement of the devices
  - name: lab
    # receivers_m: [[4, 0], [0, 4], [3, 3]]   # true positions, used for scoring only
    # known:                                  # what the solvers are told; any of these
    #   receivers_m: [[4, 0], null, null]
    #   floor: floor.yaml                     # then all positions of this site are on that plan
    #   start_m: [1, 2.5]
    #   heights_m: [1.5, 1.0, 1.0, 1.0]       # the AP first
    #   bearings_deg: [0, 90, 45]
    walks:
      - name: first
        logs: [first-1.dat, first-2.dat, first-3.dat]   # one per receiver; or a folder or pattern
        # truth: first.csv                              # t_s,x_m,y_m, or x_m,y_m for a marked path
        # truth_offset_s: 0                             # the truth's clock at the first packet
        # truth_origin_m: [0, 0]                        # the AP, in the truth's coordinates
        # truth_axes: [x, y]                            # its columns for our x and y, as [x, -z]
        # offsets_s: [0, 1.5, 0.2]                      # if the packets' timing cannot show them
"""


def init(kind: str = "scenario", path: str | Path | None = None) -> Path:
    """Write a new file, and return its path.

    Args:
        kind: `scenario` (every key, with its default), `dataset`, `tuning`, the name of a built-in
            scenario, `scenario-schema` or `dataset-schema`.
        path: the file, which must not exist. None: one named after the kind.
    """
    texts = {
        "scenario": "".join(key_lines(Scenario(format=FORMAT))),
        "dataset": f"{_DATASET}\n{_TUNING_POINTER}",
        "tuning": _TUNING_HEAD + "".join(key_lines(Tuning(), "  ")),
        "scenario-schema": json.dumps(Scenario.model_json_schema(), indent=1) + "\n",
        "dataset-schema": json.dumps(Dataset.model_json_schema(), indent=1) + "\n",
        **{name: file.read_text(encoding="utf-8") for name, file in built_in_scenarios().items()},
    }
    if path is None and Path(kind).suffix in (".yaml", ".yml"):
        path = kind
        kind = "dataset" if "dataset" in Path(path).stem else "scenario"
    kind = kind.lower()
    if kind not in texts:
        raise InputError(f"init: unknown kind '{kind}'. {nearest(kind, texts)}")
    path = Path(path or (f"{kind}.json" if kind.endswith("schema") else f"{kind}.yaml"))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(texts[kind])
    except FileExistsError:
        raise InputError(f"{path}: already exists; give another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def key_lines(model: Schema, indent: str = "") -> list[str]:
    """Every key of a model with its value and description. Keys that are off are commented out."""
    lines = []
    for name, field in type(model).model_fields.items():
        default: Any = getattr(model, name)
        start = f"{indent}{'# ' if default is None or name in ('name', 'max_range_m') else ''}"
        section = None if isinstance(default, list | dict) else section_of(field.annotation)
        if section is Floor:
            lines.append(f"\n{'# floor: flat-floor.yaml':<34}  # {field.description}\n")
        elif section is Tuning:
            lines.append(f"\n{_TUNING_POINTER}")
        elif section:
            title = " ".join((section.__doc__ or name).split("\n\n")[0].split())
            lines.append(f"\n{indent}# {title}\n{start}{name}:\n")
            lines += key_lines(default or section(), f"{start}  ")
        else:
            value = default if isinstance(default, str) else json.dumps(default).replace('"', "")
            lines.append(f"{f'{start}{name}: {value}':<34}  # {field.description}\n")
    return lines
