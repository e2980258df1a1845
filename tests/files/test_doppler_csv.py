import json
import shutil

import numpy as np
import pandas as pd
import pytest

import wislat_sim
from tests import plug_ins
from wislat_sim.files.doppler_csv import read_doppler


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    settings = {"radio.carrier_ghz": 5.5}
    wislat_sim.simulate("circle", trials=1, settings=settings, out=folder / "logs")
    logs = sorted(folder.glob("logs/*/*.dat"))
    return wislat_sim.solve(logs, carrier_ghz=5.5, out=folder / "walk"), folder / "walk"


@pytest.fixture
def table(solved, tmp_path):
    """A copy of doppler.csv and its sidecar, to edit."""
    for path in solved[1].glob("doppler*.csv"):
        shutil.copy(path, tmp_path)
    return tmp_path / "doppler.csv"


def codes(doppler):
    return [warning.code for warning in doppler.warnings]


def test_solving_from_doppler_csv_gives_the_answer_of_the_logs(solved, table):
    first = solved[0].estimate
    again = wislat_sim.solve(table).estimate
    assert pd.read_csv(table).shape[1] == 1 + len(first.receivers_m)
    for key in ("track_m", "receivers_m", "track_radius95_m", "receiver_radius95_m"):
        np.testing.assert_array_equal(getattr(again, key), getattr(first, key))


def test_cut_rows_and_emptied_cells_keep_their_weights(solved, table):
    frame = pd.read_csv(table)[10:-10]
    frame.iloc[50:60, 1] = np.nan
    frame.to_csv(table, index=False)
    doppler = read_doppler(table)
    np.testing.assert_array_equal(doppler.weight, solved[0].doppler.weight[10:-10])
    assert np.isnan(doppler.hz[50:60, 0]).all() and not doppler.warnings


def test_changed_values_win_over_the_sidecar(table):
    frame = pd.read_csv(table)
    frame.iloc[:, 1] *= -1
    frame.to_csv(table, index=False)
    doppler = read_doppler(table)
    np.testing.assert_allclose(doppler.hz, frame.iloc[:, 1:])
    assert doppler.weight is None and doppler.carrier_hz == 5.5e9
    assert codes(doppler) == ["sidecar-ignored"]


def test_a_damaged_sidecar_is_warned_of_in_the_result(table, tmp_path):
    table.with_name("doppler.exact.csv").write_text("t_s,carrier_hz\n")
    wislat_sim.solve(table, method=plug_ins.quick, out=tmp_path / "out")
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert result["warning_codes"] == ["sidecar-ignored"]
    assert "doppler.exact.csv" in result["warnings"][0]


def test_a_carrier_that_is_given_wins_with_a_warning(table):
    doppler = read_doppler(table, 5.24e9)
    assert doppler.carrier_hz == 5.24e9 and codes(doppler) == ["carrier-differs"]
