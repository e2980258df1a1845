from dataclasses import replace

import numpy as np
import pytest

from wislat_sim import Estimate, Known, Link, load_scenario
from wislat_sim.files.dataset import Dataset
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.studies.twin.fit import Effort, fit_twin
from wislat_sim.studies.twin.parameters import BELOW, BESIDE, MARGIN, TRAFFIC
from wislat_sim.studies.twin.recorded import channel_keys
from wislat_sim.studies.twin.statistics import link_statistics, timing_statistics
from wislat_sim.studies.twin.template import make_template

OFFSETS_HZ = np.arange(-14, 16) * 625e3
TIME_S = np.arange(1200) / 400


def link_of(paths, noise=1e-4, jitter_rad=0.0):
    """Echoes (power, Doppler in Hz, delay in s) on a flat channel, through a card's errors."""
    rng = np.random.default_rng(0)
    time_s = TIME_S[:, None, None]
    csi = np.ones((len(TIME_S), 3, 30), complex)
    for k, (power, hz, delay_s) in enumerate(paths):
        arrival = np.exp(2j * np.pi * np.arange(3)[:, None] * (k + 1) / 3)
        csi += np.sqrt(power) * arrival * np.exp(2j * np.pi * (hz * time_s - delay_s * OFFSETS_HZ))
    csi *= np.exp(1j * jitter_rad * rng.standard_normal((len(TIME_S), 3, 1)))
    csi += np.sqrt(noise / 2) * rng.standard_normal((*csi.shape, 2)) @ [1, 1j]
    timing_s = rng.normal(0, 40e-9, time_s.shape)
    csi *= np.exp(2j * np.pi * (rng.random(time_s.shape) + timing_s * OFFSETS_HZ))
    return Link.from_csi(TIME_S, csi * rng.uniform(0.7, 1.3, time_s.shape), None, "a", OFFSETS_HZ)


def statistics_of(*arguments, **options):
    return link_statistics(link_of(*arguments, **options))


def test_one_echo_has_its_power_and_doppler():
    found = statistics_of([(0.01, 20, 20e-9)], noise=0.004)
    assert found["echo"] == pytest.approx(1.0, rel=0.1)
    assert found["noise"] == pytest.approx(0.4, rel=0.1)
    assert found["doppler"] == pytest.approx(20, abs=0.5)


def test_noise_is_not_taken_for_multipath():
    noisy = statistics_of([(0.01, 20, 20e-9)], noise=0.02)
    second = statistics_of([(0.01, 20, 20e-9), (0.0025, -20, 120e-9)])
    assert second["opposite"] == pytest.approx(20, rel=0.1)
    for name in ("opposite", "delay_spread", "antenna_spread"):
        assert second[name] > 5 * noisy[name]


def test_chain_jitter_is_told_from_noise():
    steady = statistics_of([(0.01, 10, 0)], noise=0.001)
    shaky = statistics_of([(0.01, 10, 0)], noise=0.001, jitter_rad=0.05)
    assert shaky["chain_jitter"] > 10 * steady["chain_jitter"]
    assert shaky["noise"] == pytest.approx(steady["noise"], rel=0.1)


def test_a_stretch_with_a_gap_is_left_out():
    link = link_of([(0.01, 20, 0)])
    kept = np.abs(TIME_S - 1) > 0.3
    assert link_statistics(replace(link, time_s=TIME_S[kept], iq=link.iq[kept])) == {}


def test_lost_packets_are_counted():
    found = timing_statistics(np.delete(TIME_S, np.s_[5::20]))
    assert found["packet_loss"] == pytest.approx(5, abs=0.2)


def template_of(receivers_m, known, radio):
    track_m = 2.5 + np.stack([np.cos(TIME_S), np.sin(TIME_S)], axis=1)
    estimates = [Estimate(TIME_S, track_m, receivers_m)]
    return make_template(Dataset.model_construct(sites=[]), known, estimates, radio, {})


def test_a_receiver_at_the_ap_and_another_radio_give_a_possible_scenario():
    receivers_m = np.array([[4.0, 0], [0, 4], [0, 0]])
    link = replace(link_of([]), subcarrier_hz=np.arange(-116, 117, 8) * 312.5e3)
    template = template_of(receivers_m, Known(6, receivers_m), channel_keys(link))
    twin = load_scenario(template.scenario({MARGIN: 0.5, BESIDE: 0.2, BELOW: 0.4}))
    assert twin.receivers.positions_m == [(4, 0), (0, 4), (0.2, 0)]
    assert twin.receivers.height_m == [1.2, 1.2, 0.8]
    assert twin.room.x_m == (-0.5, 4.5)
    assert twin.radio.bandwidth_mhz == 80
    assert np.array_equal(twin.radio.subcarrier_hz, link.subcarrier_hz)


def test_the_fit_finds_a_minimum_and_never_asks_for_a_value_beyond_its_bounds(monkeypatch):
    """A stand-in for the simulator, whose loss cannot be as high as the recorded one."""
    asked = []

    def samples(scenario, _):
        traffic = scenario.traffic
        asked.append([traffic.backoff_us, traffic.busy_share, traffic.loss])
        values = {"packet_jitter": traffic.backoff_us**0.5, "packet_loss": traffic.loss}
        return [(0, values | {"echo": scenario.body.rcs_m2})]

    for sampler in ("timing_samples", "signal_samples"):
        monkeypatch.setattr(f"wislat_sim.studies.twin.fit.{sampler}", samples)
    template = template_of(np.array([[4.0, 0], [0, 4], [3, 4]]), Known(6), {})
    recorded = [(0, {"packet_jitter": 30, "packet_loss": 3, "echo": 2})]
    fit = fit_twin(recorded, template, Effort(), jobs=1)
    found = fit.parameters.set_index("key").loc[
        ["traffic.backoff_us", "traffic.loss", "body.rcs_m2"]
    ]
    assert found["value"].tolist() == pytest.approx([900, 0.8, 2], rel=0.02)
    assert found["at_bound"].tolist() == [False, True, False]
    for values, parameter in zip(np.transpose(asked), TRAFFIC):
        assert parameter.low <= values.min() and values.max() <= parameter.high


@pytest.mark.parametrize(("range_m", "alone_m"), [(None, 6), (20, 20)])
def test_a_twins_solvers_are_told_the_range_as_the_recordings_were(range_m, alone_m):
    receivers_m = np.array([[4.0, 0], [0, 4], [3, 4]])
    twin = load_scenario(template_of(receivers_m, Known.of(range_m), {}).scenario({MARGIN: 0.5}))
    known = draw_scene(twin, 0).known()
    assert (known.max_range_m, known.for_doppler_alone().max_range_m) == (20, alone_m)
