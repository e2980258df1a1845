"""`twin`: a scenario that imitates a site's recordings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.core.errors import InputError, nearest
from wislat_sim.core.notices import Notice, code_of
from wislat_sim.core.version import __version__
from wislat_sim.files.dataset import Dataset, RecordedSite, load_dataset
from wislat_sim.files.folder import output_folder
from wislat_sim.files.model import plain, validate
from wislat_sim.report.page import Page, write_report
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.progress import logger, warn
from wislat_sim.simulation.scenario import Scenario, load_scenario
from wislat_sim.studies.twin import page
from wislat_sim.studies.twin.fit import Effort, fit_twin
from wislat_sim.studies.twin.recorded import solve_site
from wislat_sim.studies.twin.scenario_file import scenario_text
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
    chosen = _choose_site(dataset, loaded, site)
    options = {"root": root, "site": site, "max_range_m": max_range_m}
    command = command_line("twin", dataset, **options, settings=settings, out=out)
    with output_folder(out, "twin") as folder:
        folder.claim(FILES)
        choice = ""
        if site is None and len(loaded.sites) > 1:
            choice = f"Of {len(loaded.sites)} sites, '{chosen.name}' has most walks; "
            choice += "--site chooses another."
            logger.info("%s", choice)
        found = solve_site(loaded, chosen, jobs)
        first = found.trials[0]
        template = make_template(loaded, first.known(), found.estimates, found.radio, fixed)
        fit = fit_twin(found.samples, template, effort or Effort(), jobs)
        scenario = load_scenario(template.scenario(fit.values))
        warnings = (*_differences(fit.statistics), *found.warnings)
        source = f"{len(found.trials)} of the {len(chosen.walks)} walks of the site "
        source += f"{chosen.name!r} in {loaded.name!r}"
        folder.write("twin.yaml", scenario_text(source, template, fit))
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
        answer = page.answer(fit.statistics)
        sections = page.sections(first, scenario, fit)
        lead = f"{answer} It imitates {source}. {choice}".strip()
        write_report(folder, Page(scenario.name, lead, command, sections, warnings))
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


def _choose_site(path: str | Path, dataset: Dataset, name: str | None) -> RecordedSite:
    sites = {site.name: site for site in dataset.sites}
    if name is None:
        return max(dataset.sites, key=lambda site: len(site.walks))
    if name not in sites:
        raise InputError(f"{path}: --site: no site is named '{name}'. {nearest(name, sites)}")
    return sites[name]


def _differences(statistics: pd.DataFrame) -> list[Notice]:
    return [
        Notice(
            "twin-differs",
            f"{row['label']}, {row['use']}: {row['twin']:.3g} in the twin, "
            f"{row['recorded']:.3g} recorded",
        )
        for row in statistics[~statistics["agrees"]].to_dict("records")
    ]
