"""`twin`: a scenario that imitates a site's recordings."""

import textwrap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from wislat_sim.commands.line import command_line
from wislat_sim.core.capture import Capture
from wislat_sim.core.errors import InputError, Notice, code_of, nearest
from wislat_sim.core.version import __version__
from wislat_sim.detectors import detect
from wislat_sim.files.dataset import Dataset, load_dataset
from wislat_sim.files.folder import output_folder
from wislat_sim.files.model import plain, validate
from wislat_sim.report import maps, signals
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.progress import logger, warn
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.scenario import Scenario, draw_scene, load_scenario
from wislat_sim.studies.twin.fit import Effort, fit_twin, verdict
from wislat_sim.studies.twin.recorded import solve_site
from wislat_sim.studies.twin.template import document, make_template

FORMAT = 1
FILES = ("twin.yaml", "statistics.csv", "twin.json", "report.html")
#: These would leave the twin without signals, or without the site's layout.
_NOT_SET = ("format", "grid", "doppler_only", "random_room")


@dataclass(frozen=True, eq=False)
class Twin:
    """A fitted twin.

    Attributes:
        path: of twin.yaml, which holds `scenario`.
        statistics: the table of statistics.csv.
        parameters: a row for each fitted value: key, label, value, low, high, at_bound.
    """

    path: Path
    scenario: Scenario
    site: str
    statistics: pd.DataFrame
    parameters: pd.DataFrame
    answer: str
    warnings: tuple[str, ...]


def twin(
    dataset: str | Path,
    *,
    out: str | Path,
    root: str | Path | None = None,
    site: str | None = None,
    max_range_m: float | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    effort: Effort | None = None,
) -> Twin:
    """Fit a scenario to the recordings of one site, never reading their truth.

    Args:
        dataset: a dataset file whose walks have logs.
        out: the folder for twin.yaml and the report.
        root: the folder that the dataset's paths start from. None: the file's.
        max_range_m: a bound on distances from the AP, in place of the dataset's.
        site: its name. None: the one with most walks.
        settings: values by dotted key. A dataset's key, such as "carrier_ghz", changes the dataset.
            A scenario's, such as "room.walls", goes into the twin and is not fitted.
        jobs: worker processes. None: one per core.
        effort: how much to simulate.
    """
    of_dataset, fixed = _sorted_settings(settings or {})
    loaded = load_dataset(dataset, root, of_dataset, max_range_m=max_range_m)
    sites = {one.name: one for one in loaded.sites}
    if site is not None and site not in sites:
        raise InputError(f"{dataset}: --site: no site is named '{site}'. {nearest(site, sites)}")
    chosen = max(loaded.sites, key=lambda one: len(one.walks)) if site is None else sites[site]
    choice = ""
    if site is None and len(sites) > 1:
        choice = f"The site '{chosen.name}' has most walks; --site chooses another."
        logger.info("%s", choice)
    options = {"root": root, "site": site, "max_range_m": max_range_m}
    command = command_line("twin", dataset, **options, settings=settings, out=out)
    with output_folder(out, "twin") as folder:
        folder.claim(FILES)
        found = solve_site(loaded, chosen, jobs)
        template = make_template(
            loaded, found.trials[0].known(), found.estimates, found.radio, fixed
        )
        fit = fit_twin(found.samples, template, effort or Effort(), jobs)
        scenario = load_scenario(template.scenario(fit.values))
        warnings = (*_differences(fit.statistics), *found.warnings)
        source = f"{len(found.trials)} of the {len(chosen.walks)} walks of the site "
        source += f"{chosen.name!r} in {loaded.name!r}"
        ranges = {row.key: _range(row) for row in fit.parameters.itertuples()}
        origins = {key: f"fitted {text}".strip() for key, text in ranges.items()}
        origins |= dict.fromkeys(fixed, "set by you")
        folder.write("twin.yaml", _scenario_text(source, template.values(fit.values), origins))
        write_frame(folder, "statistics.csv", fit.statistics)
        record = {
            "format": FORMAT,
            "version": __version__,
            "command": command,
            "site": chosen.name,
            "walks": [trial.walk.name for trial in found.trials],
            "detector": loaded.detector,
            "parameters": fit.parameters.to_dict("records"),
            "statistics": fit.statistics.to_dict("records"),
            "scenario": scenario.model_dump(mode="json"),
            "warnings": warnings,
            "warning_codes": [code_of(warning) for warning in warnings],
        }
        folder.write_json("twin.json", record)
        answer = verdict(fit.statistics)
        plots = _plots(found.capture, scenario)
        page = {"fit": fit, "ranges": list(ranges.values()), "plots": plots}
        page["answer"] = f"{answer} It imitates {source}. {choice}"
        write_report(folder, "twin.html", scenario.name, command, warnings=warnings, **page)
    for warning in warnings:
        warn(warning)
    path = Path(out) / "twin.yaml"
    return Twin(path, scenario, chosen.name, fit.statistics, fit.parameters, answer, warnings)


def _sorted_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the dataset, and those of the twin, checked and with a key for each value."""
    of_dataset = {}
    fixed: dict[str, Any] = {}
    for key, value in settings.items():
        section, _, rest = key.partition(".")
        value = plain(value)
        if section in _NOT_SET:
            raise InputError(f"--set {key}: a twin cannot be fitted with it; set it for `sweep`")
        if section in Dataset.model_fields:
            of_dataset[key] = value
        elif section == "vary" and rest:
            fixed["vary"] = {**fixed.get("vary", {}), rest: value}
        elif isinstance(value, dict) and section != "vary":
            fixed |= {f"{key}.{name}": inner for name, inner in value.items()}
        else:
            fixed[key] = value
    validate(Scenario, document(fixed))
    return of_dataset, fixed


def _differences(statistics: pd.DataFrame) -> list[Notice]:
    text = "{label}, {use}: {twin:.3g} in the twin, {recorded:.3g} recorded"
    rows = statistics[~statistics["agrees"]].to_dict("records")
    return [Notice("twin-differs", text.format(**row)) for row in rows]


def _range(fitted: Any) -> str:
    """Of a row of `Twin.parameters`; nothing for a material or a switch."""
    if np.isnan(fitted.low):
        return ""
    return f"from {fitted.low:g} to {fitted.high:g}" + ", at a bound" * fitted.at_bound


def _scenario_text(source: str, values: dict[str, Any], origins: dict[str, str]) -> str:
    """The YAML of values by dotted key, with the origins of some as comments."""
    heading = (
        f"Made by `wislat-sim twin` from {source}. Fitted values reproduce statistics of the "
        "signals, and their ranges are one standard deviation to either side. The room is a box "
        "that scatters as yours does. Other values were solved, or read from the logs and dataset."
    )
    lines = textwrap.wrap(heading, 100, initial_indent="# ", subsequent_indent="# ")
    for name, section in document(values).data.items():
        nested = isinstance(section, dict) and bool(section)
        lines += [f"\n{name}:"] * nested
        for key, value in section.items() if nested else [(name, section)]:
            flow = yaml.safe_dump({key: value}, default_flow_style=True, sort_keys=False)
            entry = textwrap.indent(flow.strip()[1:-1], "  " * nested)
            origin = origins.get(f"{name}.{key}") or origins.get(name)
            lines.append(f"{entry:<34}  # {origin}" if origin else entry)
    return "\n".join(lines) + "\n"


def _plots(recorded: Capture, scenario: Scenario) -> list[Plot]:
    """The twin's first trial on its map, and its spectrograms beside those of a recorded walk."""
    scene = draw_scene(scenario, 0)
    places = maps.unpaired(scene.marked_m, scene.layout.receivers_m[:, :2])
    plots = [maps.plan_plot("floor-plan", "The twin.", places, scene.scenario.drawn_floor)]
    for name, packets in ("simulated", capture(scene)[0]), ("recorded", recorded):
        with suppress(InputError):  # signals too poor to detect in have no spectrogram
            plots.append(signals.doppler_plot(name, f"{name.title()}.", detect(packets, "ridge")))
    return plots
