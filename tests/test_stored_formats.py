import pandas as pd
import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.files.dataset import load_dataset

FORMATS = sorted(ROOT.glob("tests/stored/format-*"))
WITH_RUNS = [folder for folder in FORMATS if (folder / "run").is_dir()]


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_stored_scenario_keeps_its_values(folder):
    written = yaml.safe_load((folder / "scenario.yaml").read_text(encoding="utf-8"))
    loaded = wislat_sim.load_scenario(folder / "scenario.yaml").model_dump(mode="json")
    assert f"format-{loaded['format']}" == folder.name
    for section, keys in written.items():
        if isinstance(keys, dict):
            assert keys.items() <= loaded[section].items()


@pytest.mark.parametrize("folder", WITH_RUNS, ids=lambda folder: folder.name)
def test_a_stored_dataset_and_run_still_open_whole(folder):
    assert len(load_dataset(folder / "dataset.yaml").sites[0].walks[0].logs) == 3
    summary = wislat_sim.compare([folder / "run", folder / "run"]).summary
    assert (
        summary["p50_m"][::2].tolist() == pd.read_csv(folder / "run/summary.csv")["p50_m"].tolist()
    )
