import json

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.tracking.site import load_site

FORMATS = sorted(ROOT.glob("tests/stored/format-*"))
WITH_RUNS = [folder for folder in FORMATS if (folder / "run").is_dir()]


def holds(loaded, written):
    """Whether every written value is there. A later format may add keys at any depth."""
    if isinstance(written, dict):
        return all(holds(loaded[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(loaded) == len(written) and all(map(holds, loaded, written))
    return loaded == written


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_stored_scenario_keeps_its_values(folder):
    written = yaml.safe_load((folder / "scenario.yaml").read_text(encoding="utf-8"))
    loaded = wislat_sim.load_scenario(folder / "scenario.yaml").model_dump(mode="json")
    assert f"format-{loaded['format']}" == folder.name
    for section, keys in written.items():
        if isinstance(keys, dict):
            assert holds(loaded[section], keys)


@pytest.mark.parametrize("folder", WITH_RUNS, ids=lambda folder: folder.name)
def test_a_stored_dataset_and_run_still_open_whole(folder):
    assert len(load_dataset(folder / "dataset.yaml").sites[0].walks[0].logs) == 3
    summary = wislat_sim.compare([folder / "run", folder / "run"]).summary
    assert (
        summary["p50_m"][::2].tolist() == pd.read_csv(folder / "run/summary.csv")["p50_m"].tolist()
    )


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_the_doppler_of_a_stored_solution_still_solves(folder):
    result = json.loads((folder / "solution/result.json").read_text(encoding="utf-8"))
    assert folder.name == f"format-{result['format']}"
    floor = result["settings"].get("floor")
    solution = wislat_sim.solve(folder / "solution/doppler.csv", floor=floor)
    assert not solution.doppler.warnings
    stored = pd.read_csv(folder / "solution/track.csv")
    np.testing.assert_allclose(solution.track["t_s"], stored["t_s"], atol=1e-4)
    distances_m = [np.hypot(track["x_m"], track["y_m"]) for track in (solution.track, stored)]
    assert np.median(np.abs(distances_m[0] - distances_m[1])) < 1


def test_a_stored_survey_on_a_floor_plan_still_serves_as_a_site():
    folder = ROOT / "tests/stored/format-3/solution"
    site = load_site(folder, None, None)
    assert list(site.floor.zones) == ["hall", "study"]
    assert site.survey.receivers_m[0] == pytest.approx([7, -1.5])


def test_a_stored_sidecar_gives_every_measurement():
    doppler = read_doppler(ROOT / "tests/stored/format-2/solution/doppler.csv")
    assert doppler.phase_rad.shape == doppler.phase_sd_rad.shape == (len(doppler.time_s), 3, 2)
    for values in (doppler.weight, doppler.sd_hz, doppler.excess_path_m, doppler.phase_rad):
        assert np.isfinite(values).mean() > 0.5
