import pandas as pd
import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.files.dataset import load_dataset

FORMATS = sorted(ROOT.glob("tests/stored/format-*"))


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_what_was_stored_still_opens_whole(folder):
    written = yaml.safe_load((folder / "scenario.yaml").read_text(encoding="utf-8"))
    loaded = wislat_sim.load_scenario(folder / "scenario.yaml").model_dump(mode="json")
    for section in (
        "room",
        "receivers",
        "radio",
        "traffic",
        "impairments",
        "walk",
        "body",
        "solver",
    ):
        assert written[section].items() <= loaded[section].items()
    assert len(load_dataset(folder / "dataset.yaml").sites[0].walks[0].logs) == 3
    summary = wislat_sim.compare([folder / "run", folder / "run"]).summary
    assert (
        summary["p50_m"][::2].tolist() == pd.read_csv(folder / "run/summary.csv")["p50_m"].tolist()
    )
