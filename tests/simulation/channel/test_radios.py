import numpy as np
import pytest
import yaml

import wislat_sim
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.core.errors import InputError
from wislat_sim.simulation.channel.card import chain_responses
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.schema import Impairments, Radio


def responses(radio, chains, **impairments):
    flat = {"cable_spread_m": 0, "band_ripple_db": 0, "band_edge_db": 0}
    rng = np.random.default_rng(0)
    band_hz = radio.reported_hz("intel5300"), radio.band_edge_hz
    return chain_responses(Impairments(**flat | impairments), chains, *band_hz, rng)


def test_an_array_sees_the_phases_of_its_geometry():
    receivers = {
        "positions_m": [[3, 0], [0, -1.5], [-3, 0]],
        "antennas_m": [[0, 0], [0.01, 0], [0, 0.02]],
        "array_deg": 90,
    }
    settings = {"receivers": receivers, "room.reflection_order": 0, "radio.subcarriers": [0]}
    channel = Channel(draw_scene(wislat_sim.load_scenario("ideal", settings), 0))
    farther_m = -np.angle(channel.static[:2, 1:, 0] / channel.static[:2, :1, 0]) / (2 * np.pi)
    expected_m = [[0, -0.02], [-0.01, 0]]
    np.testing.assert_allclose(farther_m * channel.wavelength_m, expected_m, atol=2e-4)


def test_cables_delay_and_ripple_has_the_asked_size():
    radio = Radio(bandwidth_mhz=80, subcarriers="all")
    cables = responses(radio, 500, cable_spread_m=2)
    delay_s = np.angle(cables[:, 0] / cables[:, 1]) / (2 * np.pi * 312.5e3)
    quartiles_m = np.quantile(0.7 * LIGHT_SPEED_M_S * delay_s, [0, 0.5, 1])
    np.testing.assert_allclose(quartiles_m, [0, 1, 2], atol=0.12)
    ripple_db = 20 * np.log10(np.abs(responses(radio, 500, band_ripple_db=1.5)))
    assert ripple_db.std(axis=0).mean() == pytest.approx(1.5, rel=0.07)


@pytest.mark.parametrize(("index", "loss_db"), [(1, 0), (14, 0.25), (-28, 4)])
def test_the_band_edge_is_the_channels_whichever_subcarriers_are_kept(index, loss_db):
    response = responses(Radio(subcarriers=[index]), 1, band_edge_db=4).item()
    assert -20 * np.log10(abs(response)) == pytest.approx(loss_db, abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"radio.bandwidth_mhz": 80, "receivers.antennas": 2},
        {"radio.subcarriers": [5], "impairments.quantise": False},
    ],
)
def test_other_radios_are_written_as_arrays_that_score_as_the_sweep_does(settings, tmp_path):
    dataset = wislat_sim.simulate("ideal", out=tmp_path, trials=1, settings=settings)
    with np.load(next(tmp_path.glob("*/*.npz"))) as arrays:
        assert set(arrays) == {"time_s", "csi", "rss_dbm", "subcarrier_hz"}
    recorded = wislat_sim.evaluate(dataset, methods=["joint"], jobs=1)
    swept = wislat_sim.sweep("ideal", trials=1, methods=["joint"], settings=settings, jobs=1)
    assert swept["failed"].sum() == 0
    np.testing.assert_allclose(recorded["p50_m"], swept["p50_m"], atol=0.002)


def test_a_dataset_takes_a_drawn_carrier_but_not_two(tmp_path):
    settings = {"vary.radio.carrier_ghz": {"between": [2, 3]}}
    with pytest.raises(InputError, match=r"radio\.carrier_ghz differs between layouts"):
        wislat_sim.simulate("doppler-only", out=tmp_path, trials=2, settings=settings)
    assert not list(tmp_path.iterdir())
    dataset = wislat_sim.simulate("doppler-only", out=tmp_path, trials=1, settings=settings)
    assert 2 < yaml.safe_load(dataset.read_text())["carrier_ghz"] < 3
