"""Fit twins to recordings, and set their errors beside the recorded ones.

It writes results/twin.md and scenarios/witraj-twin.yaml. Runs are kept in out/twin, so a second
call resumes; delete that folder after changing the code.
"""

import argparse
import json
import logging
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import wislat_sim
from experiments.output import RESULTS, write_page
from experiments.witraj import write_dataset
from wislat_sim.detectors import DETECTORS
from wislat_sim.studies.twin.fit import verdict

COMMAND = "python -m experiments.twin --witraj PATH --wivelo PATH --rooms PATH"
RUNS = Path("out/twin")
METHODS = ["paper", "joint"]
TRIALS = 20
FACTOR = 1.3
STATISTICS = {
    "label": "statistic",
    "use": "use",
    "recorded": "recorded",
    "twin": "twin",
    "ratio": "twin over recorded",
}


def largest_site(dataset: Path, out: Path) -> Path:
    """A dataset file that holds only the site with most walks."""
    data = yaml.safe_load(dataset.read_text(encoding="utf-8"))
    site = max(data["sites"], key=lambda site: len(site["walks"]))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(yaml.safe_dump(data | {"name": site["name"], "sites": [site]}), encoding="utf-8")
    return out


def factors(
    dataset: Path, root: Path | None, folder: Path, detectors: list[str], jobs: int | None
) -> pd.DataFrame:
    """Median errors of the recordings and of the twin in `folder`, for each detector."""
    tables = []
    for detector in detectors:
        shared: dict[str, Any] = {"methods": METHODS, "detector": detector, "jobs": jobs}
        real = wislat_sim.evaluate(dataset, root=root, out=folder / f"real-{detector}", **shared)
        twin = wislat_sim.sweep(
            folder / "twin.yaml", trials=TRIALS, out=folder / f"twin-{detector}", **shared
        )
        table = real[["method", "metric"]].assign(
            **{"recorded (m)": real["p50_m"], "twin (m)": twin["p50_m"]},
            factor=twin["p50_m"] / real["p50_m"],
        )
        table.insert(0, "detector", detector)
        tables.append(table)
    return pd.concat(tables)


def section(
    name: str, dataset: Path, root: Path | None, truth: str, detectors: list[str], jobs: int | None
) -> list[str | pd.DataFrame]:
    """Fit one twin, whose walks are scored as its recordings are, and describe it."""
    folder = RUNS / name
    if not (folder / "twin.json").exists():
        wislat_sim.twin(dataset, root=root, settings={"walk.truth": truth}, jobs=jobs, out=folder)
    facts = json.loads((folder / "twin.json").read_text(encoding="utf-8"))
    statistics = pd.DataFrame(facts["statistics"])
    errors = factors(dataset, root, folder, detectors, jobs)
    within = errors["factor"].between(1 / FACTOR, FACTOR)
    shown = statistics.sort_values("use", ascending=False, kind="stable")
    for column in ("recorded", "twin"):
        shown[column] = shown[column].map("{:.3g}".format)
    values = ", ".join(f"`{row['key']}` {str(row['value']).lower()}" for row in facts["parameters"])
    return [
        f"{len(facts['walks'])} recorded walks and {TRIALS} of the twin. {within.sum()} of "
        f"{len(within)} medians agree within a factor of {FACTOR}.",
        errors.assign(within=within.map({True: "yes", False: "no"})),
        verdict(statistics),
        shown[list(STATISTICS)].rename(columns=STATISTICS),
        f"Fitted values: {values}.",
    ]


def main(witraj: Path, wivelo: Path, rooms: Path, detectors: list[str], jobs: int | None) -> None:
    walks = write_dataset(witraj, RUNS / "witraj-dataset")
    real = section("witraj", walks, None, "marked", detectors, jobs)
    shutil.copyfile(RUNS / "witraj/twin.yaml", RESULTS.parent / "scenarios/witraj-twin.yaml")
    site = largest_site(rooms / "dataset.yaml", RUNS / "rooms.yaml")
    write_page(
        "twin",
        "Does the simulator predict reality?",
        COMMAND,
        "Each twin is the output of [`wislat-sim twin`](../docs/twin.md), which sees no truth and "
        "fits no error. A factor is the twin's median error over the recorded one.",
        "## The WiTraj walks",
        "Recorded and published by the WiTraj authors (github.com/Soccerene/WiTraj). Their twin is "
        "the built-in scenario `witraj-twin`.",
        *real,
        "## The WiVelo walks",
        "Recorded and published by Li, Liu, Cao and Zhang (github.com/liecn/WiVelo_SECON22). They "
        "are short and have two receivers, so the layout that the twin starts from is uncertain.",
        *section("wivelo", wivelo / "dataset.yaml", None, "marked", detectors, jobs),
        "## A room from another simulator",
        "That simulator shares no code with this one, and has no furniture, diffuse scattering or "
        "shadowing. With so few walks, the recorded medians are themselves uncertain.",
        *section("rooms", site, rooms, "timed", detectors, jobs),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--witraj", type=Path, required=True, help="a clone of WiTraj, or a part")
    parser.add_argument("--wivelo", type=Path, required=True, help="a folder with a dataset.yaml")
    parser.add_argument("--rooms", type=Path, required=True, help="a folder with a dataset.yaml")
    parser.add_argument("--detectors", nargs="+", choices=DETECTORS, default=["learned", "ridge"])
    parser.add_argument("--jobs", type=int, help="worker processes; one per core by default")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("wislat_sim").setLevel(logging.INFO)
    main(**vars(parser.parse_args()))
