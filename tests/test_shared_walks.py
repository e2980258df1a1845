"""Accuracy on walks that our simulator did not make: a quick part of the published figures."""

import numpy as np
import pytest
import yaml

import wislat_sim
from experiments.witraj import write_dataset

#: A median may be this much worse than the one recorded here.
MARGIN = 1.05


def assert_medians(summary, expected_m):
    """`expected_m` holds each method's median errors of track and receivers."""
    assert not summary["failed"].any()
    found_m = {method: rows["p50_m"].to_numpy() for method, rows in summary.groupby("method")}
    for method, medians_m in expected_m.items():
        assert (found_m[method] <= MARGIN * np.array(medians_m)).all(), found_m


def some_sites(dataset, names, folder):
    content = yaml.safe_load(dataset.read_text())
    content["sites"] = [site for site in content["sites"] if site["name"] in names]
    (folder / "dataset.yaml").write_text(yaml.safe_dump(content))
    return folder / "dataset.yaml"


@pytest.mark.parametrize(
    ("detector", "expected_m"),
    [
        ("learned", {"joint": (0.436, 0.384), "pooled": (0.383, 0.200)}),
        ("ridge", {"paper": (0.598, 1.326)}),
    ],
)
def test_five_real_walks_keep_their_accuracy(shared, tmp_path, detector, expected_m):
    dataset = write_dataset(shared / "witraj", tmp_path, match="_t2$")
    summary = wislat_sim.evaluate(dataset, methods=list(expected_m), detector=detector, jobs=1)
    assert_medians(summary, expected_m)


def test_rooms_of_another_simulator_keep_their_accuracy(shared, tmp_path):
    dataset = some_sites(shared / "rooms/dataset.yaml", [f"room10{k}" for k in range(5)], tmp_path)
    summary = wislat_sim.evaluate(dataset, root=shared / "rooms", methods=["joint"], jobs=1)
    assert_medians(summary, {"joint": (0.264, 0.303)})
