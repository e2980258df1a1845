import pickle
import subprocess
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from wislat_sim import InputError, Link, Tuning, detect, load_scenario
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.core.geometry import doppler_hz, excess_path_m, interpolate
from wislat_sim.detectors.learned.network import SHIPPED, load_network, weight_shapes
from wislat_sim.files.checks import checked_doppler
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.scenario import draw_scene

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHORT = {"seed": 77, "receivers.count": 3, "walk.length_m": 10, "walk.speed_m_s": 1.0}
RADIOS = {
    "usual": {},
    "two antennas": {"receivers.antennas": 2},
    "2.4 GHz": {"radio.carrier_ghz": 2.437},
    "80 MHz": {"radio.bandwidth_mhz": 80},
    "100 packets/s": {"radio.packet_rate_hz": 100},
    "1000 packets/s": {"radio.packet_rate_hz": 1000},
    "all subcarriers": {"radio.subcarriers": "all"},
}
#: A bare room, where little but the direct echo arrives.
BARE = {"room.walls": "none", "room.clutter": 0, "room.diffuse": 0, "walk.shape": "loop"}
CASES = RADIOS | {f"bare, {name}": RADIOS[name] | BARE for name in ("two antennas", "2.4 GHz")}
LONE = {
    "an ESP32": {
        "receivers.card": "esp32",
        "radio.carrier_ghz": 2.437,
        "radio.packet_rate_hz": 100,
    },
    "a Raspberry Pi": {"receivers.card": "nexmon"},
    "mixed cards": {"receivers.card": ["esp32", "intel5300", "nexmon"]},
    "mixed frames": {"receivers.card": "esp32", "impairments.other_frames": 0.2},
}
CASES |= LONE
WEAK = pytest.mark.xfail(reason="removing each packet's gain leaves little of one pair's phase")


@cache
def simulated(radio):
    """A scene, its capture, the time of the first packet, and what `learned` measures."""
    scene = draw_scene(load_scenario("rooms", SHORT | CASES[radio]), list(CASES).index(radio))
    recorded, first_packet_s = capture(scene)
    return scene, recorded, first_packet_s, detect(recorded)


@cache
def truth(radio):
    """Doppler and excess path (instants, receivers), and the track (instants, 2)."""
    scene, _, first_packet_s, found = simulated(radio)
    time_s, track_m, velocity, rises_m = scene.kinematics(0.02)
    hz = doppler_hz(track_m, velocity, scene.receivers_m, found.wavelength_m, rises_m)
    excess_m = excess_path_m(track_m, scene.receivers_m, rises_m)
    at_s = found.time_s + first_packet_s
    return [interpolate(at_s, time_s, values) for values in (hz, excess_m, track_m)]


def typical(values):
    return np.nanmedian(np.abs(values))


def wrapped(angle_rad):
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def about_its_mean(angle_rad):
    return wrapped(angle_rad - np.angle(np.nansum(np.exp(1j * angle_rad), axis=0)))


def with_csi(recorded, change, receivers=(0,)):
    """The capture after `change(time_s, csi, subcarrier_hz) -> (time_s, csi)` on some links."""
    links = list(recorded.links)
    for m in receivers:
        link = links[m]
        time_s, csi = change(link.time_s, link.iq @ np.array([1, 1j]), link.subcarrier_hz)
        rss_dbm = np.interp(time_s, link.time_s, link.rss_dbm)
        links[m] = Link.from_csi(time_s, csi, rss_dbm, link.name, link.subcarrier_hz)
    return replace(recorded, links=tuple(links))


def codes(doppler):
    return [warning.code for warning in doppler.warnings]


def doppler_errors_hz(radio):
    """The mean error of `learned` and of `ridge`, while the person walks."""
    _, recorded, _, found = simulated(radio)
    errors = np.abs([found.hz, detect(recorded, "ridge").hz] - truth(radio)[0])
    return errors[:, np.isfinite(errors + found.excess_path_m).all(axis=0)].mean(axis=1)


def phase_errors_rad(radio, sign=1):
    """Measured less true phase, about each pair's mean."""
    scene, _, _, found = simulated(radio)
    towards = truth(radio)[2][:, None] - scene.receivers_m
    towards /= np.linalg.norm(towards, axis=2, keepdims=True)
    baselines_m = np.diff(scene.layout.antennas_m[..., :2], axis=1)
    nearer_m = np.einsum("imx,mpx->imp", towards, baselines_m)
    true_rad = 2 * np.pi * nearer_m / found.wavelength_m
    return about_its_mean(found.phase_rad - sign * true_rad)


@pytest.mark.parametrize("radio", RADIOS)
def test_doppler_beats_the_ridge_detector(radio):
    learned_hz, ridge_hz = doppler_errors_hz(radio)
    assert learned_hz < ridge_hz


@pytest.mark.parametrize("radio", RADIOS)
def test_excess_path_follows_the_truth(radio):
    found_m = simulated(radio)[3].excess_path_m
    true_m = np.where(np.isnan(found_m), np.nan, truth(radio)[1])
    assert np.isfinite(found_m).mean() > 0.6
    assert typical(found_m - true_m) < 1.3
    seen = np.isfinite(found_m)
    assert np.corrcoef(found_m[seen], true_m[seen])[0, 1] > 0.6


@pytest.mark.parametrize("radio", LONE)
def test_one_antenna_gives_the_doppler_with_its_sign_and_the_excess_path(radio):
    found = simulated(radio)[3]
    true_hz, true_m, _ = truth(radio)
    brisk = np.abs(true_hz) * found.wavelength_m > 0.5
    assert np.mean(np.sign(found.hz[brisk]) == np.sign(true_hz[brisk])) > 0.9
    assert typical((found.hz - true_hz)[brisk]) * found.wavelength_m < 0.16
    assert typical(found.excess_path_m - true_m) < 0.5 + 0.3 * typical(true_m)


@pytest.mark.parametrize("card", ["intel5300", "esp32"])
@pytest.mark.parametrize("fan_m", [None, [1, 2]])
def test_an_empty_room_or_a_fan_is_not_a_walker(fan_m, card):
    still = {"body.rcs_m2": 1e-6, "body.shadowing": False, "disturbances.fan_m": fan_m}
    still |= {"receivers.card": card}
    found = detect(capture(draw_scene(load_scenario("circle", still), 0))[0])
    assert not np.nan_to_num(found.hz).any()


def test_weights_of_the_first_features_still_load_and_run(tmp_path):
    rng = np.random.default_rng(0)
    shapes = weight_shapes(features=1)
    shapes |= {f"{name}.bias": shape[:1] for name, shape in shapes.items()}
    rewritten(
        tmp_path / "old.npz", features=1, **{k: rng.normal(0, 0.03, v) for k, v in shapes.items()}
    )
    found = detect(simulated("usual")[1], tmp_path / "old.npz")
    assert np.isfinite(found.sd_hz).all() and found.hz.shape == simulated("usual")[3].hz.shape


def test_phase_has_the_right_sign_in_furnished_rooms():
    right_rad, wrong_rad, constant_rad = (
        typical(np.concatenate([phase_errors_rad(radio, sign) for radio in RADIOS], axis=None))
        for sign in (1, -1, 0)
    )
    assert right_rad < 0.6
    assert right_rad < min(0.75 * wrong_rad, constant_rad)


@pytest.mark.parametrize(
    "radio",
    [
        "usual",
        "80 MHz",
        "1000 packets/s",
        "bare, 2.4 GHz",
        pytest.param("bare, two antennas", marks=WEAK),
    ],
)
def test_phase_follows_the_walker_with_the_right_sign(radio):
    errors_rad = phase_errors_rad(radio)
    pairs = np.isfinite(errors_rad).any(axis=(0, 1)).sum()
    assert pairs == simulated(radio)[0].scenario.receivers.antennas - 1
    assert typical(errors_rad) < 0.6
    assert typical(errors_rad) < 0.75 * typical(phase_errors_rad(radio, sign=-1))


def test_deviations_are_about_calibrated():
    scores = {"hz": [], "excess": [], "phase": []}
    for radio in RADIOS:
        found = simulated(radio)[3]
        true_hz, true_m, _ = truth(radio)
        walking = np.isfinite(found.excess_path_m)
        scores["hz"] += [((found.hz - true_hz) / found.sd_hz)[walking]]
        scores["excess"] += [((found.excess_path_m - true_m) / found.excess_path_sd_m).ravel()]
        scores["phase"] += [(phase_errors_rad(radio) / found.phase_sd_rad).ravel()]
    for name, parts in scores.items():
        within_one_sd = np.nanpercentile(np.abs(np.concatenate(parts)), 68)
        assert 0.35 < within_one_sd < 2, name


def test_unequal_cables_and_chain_phases_change_little():
    def recabled(time_s, csi, subcarrier_hz):
        turns = np.array([0, 2.0, -1.5])[:, None] * subcarrier_hz / LIGHT_SPEED_M_S
        return time_s, csi * np.exp(2j * np.pi * (np.array([0.1, 0.45, 0.8])[:, None] - turns))

    _, recorded, _, before = simulated("usual")
    after = detect(with_csi(recorded, recabled, range(3)))
    assert typical(after.hz - before.hz) < 0.2
    assert typical(after.excess_path_m - before.excess_path_m) < 0.15
    assert typical(about_its_mean(after.phase_rad - before.phase_rad)) < 0.15


def test_blocks_join_without_seams():
    _, recorded, _, whole = simulated("usual")
    pieces = detect(recorded, settings=Tuning(detector={"learned": {"block_s": 3}}).detector)
    np.testing.assert_array_equal(np.isnan(pieces.hz), np.isnan(whole.hz))
    assert np.nanpercentile(np.abs(pieces.hz - whole.hz), 95) < 1
    assert typical(pieces.excess_path_m - whole.excess_path_m) < 0.2
    assert typical(wrapped(pieces.phase_rad - whole.phase_rad)) < 0.15


def test_a_long_walk_is_measured_to_its_end():
    scene = draw_scene(load_scenario("circle", {"walk.laps": 7, "receivers.count": 3}), 0)
    recorded, first_packet_s = capture(scene)
    found = detect(recorded)
    time_s, track_m, velocity, rises_m = scene.kinematics(0.02)
    hz = doppler_hz(track_m, velocity, scene.receivers_m, found.wavelength_m, rises_m)
    errors_hz = found.hz - interpolate(found.time_s + first_packet_s, time_s, hz)
    assert found.time_s[-1] > 2 * Tuning().detector.learned.block_s
    assert max(map(typical, np.array_split(errors_hz, 7))) < 2


def with_a_narrow_band(recorded):
    links = [replace(one, subcarrier_hz=one.subcarrier_hz / 4) for one in recorded.links]
    return replace(recorded, links=tuple(links))


def with_few_subcarriers(recorded):
    links = [replace(one, iq=one.iq[:, :, :5], subcarrier_hz=None) for one in recorded.links]
    return replace(recorded, links=tuple(links))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda recorded: replace(recorded, carrier_hz=60e9), "carrier is 60 GHz"),
        (with_a_narrow_band, "span is"),
        (with_few_subcarriers, "subcarriers are not given"),
    ],
)
def test_unfamiliar_input_goes_to_ridge_with_a_warning(change, cause):
    recorded = change(simulated("usual")[1])
    found = detect(recorded)
    np.testing.assert_array_equal(found.hz, detect(recorded, "ridge").hz)
    assert found.excess_path_m is None and found.phase_rad is None
    assert cause in found.warnings[codes(found).index("detector-untrained")]


def test_unnamed_subcarriers_are_assumed_with_a_warning():
    _, recorded, _, named = simulated("usual")
    links = tuple(replace(link, subcarrier_hz=None) for link in recorded.links)
    found = detect(replace(recorded, links=links))
    assert codes(found).count("subcarriers-assumed") == 3
    np.testing.assert_allclose(found.excess_path_m, named.excess_path_m, atol=0.01)


def cut(first_s, last_s):
    def change(time_s, csi, _):
        kept = (time_s < first_s) | (time_s > last_s)
        return time_s[kept], csi[kept]

    return change


def zeroed(first_s, last_s, antennas):
    def change(time_s, csi, _):
        csi[(time_s >= first_s) & (time_s <= last_s), antennas] = 0
        return time_s, csi

    return change


UNTIDY = {
    "a gap": cut(3, 5),
    "a gap longer than a block": cut(1, 9),
    "a late start": cut(0, 2.5),
    "an early end": cut(5, 99),
    "no first antenna": zeroed(0, 99, 0),
    "no middle antenna": zeroed(0, 99, 1),
    "an antenna lost midway": zeroed(4, 99, 2),
    "zeros for a while": zeroed(3, 6, slice(None)),
    "a frozen channel": lambda time_s, csi, _: (time_s, csi[:1].repeat(len(csi), axis=0)),
}


@pytest.mark.parametrize("block_s", [3, 30])
@pytest.mark.parametrize("fault", UNTIDY)
def test_an_untidy_link_leaves_the_others_as_they_were(fault, block_s):
    _, recorded, _, tidy = simulated("usual")
    settings = Tuning(detector={"learned": {"block_s": block_s}}).detector
    found = detect(with_csi(recorded, UNTIDY[fault], [2]), settings=settings)
    assert "detector-untrained" not in codes(found)
    assert "fields-dropped" not in codes(checked_doppler(found, fault))
    others_hz = interpolate(found.time_s, tidy.time_s, tidy.hz[:, :2])
    assert typical(found.hz[:, :2] - others_hz) < 0.3
    if fault in ("a gap", "zeros for a while"):
        inside = np.abs(found.time_s - 4.2) < 0.3
        assert np.isnan(found.hz[inside, 2]).all()
        assert np.isnan(found.excess_path_m[inside, 2]).all()


def test_a_link_of_zeros_is_refused():
    with pytest.raises(InputError, match="receiver 1"):
        detect(with_csi(simulated("usual")[1], zeroed(0, 99, slice(None))))


def test_inference_imports_no_pytorch(launch, tmp_path):
    (tmp_path / "capture").write_bytes(pickle.dumps(simulated("usual")[1]))
    program = (
        "import pickle, sys, wislat_sim, wislat_sim.commands.solve, wislat_sim.commands.train;"
        "found = wislat_sim.detect(pickle.load(open('capture', 'rb')));"
        "print(found.phase_rad.ndim, 'torch' in sys.modules)"
    )
    assert launch("-c", program, stdout=subprocess.PIPE).communicate()[0].split() == [
        b"3",
        b"False",
    ]


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 2e6


class Touch:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def rewritten(path, **changes):
    with np.load(SHIPPED) as stored:
        np.savez(path, **{**stored, **changes})


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(SHIPPED.read_bytes()[:50_000]),
    "flipped": lambda path: path.write_bytes(SHIPPED.read_bytes().replace(b"\x3d", b"\x3e")),
    "another archive": lambda path: zipfile.ZipFile(path, "w").close(),
    "other arrays": lambda path: np.savez(path, csi=np.ones(3)),
    "pickle": lambda path: path.write_bytes(pickle.dumps(Touch(path.with_name("ran")))),
    "pickled array": lambda path: rewritten(path, score=np.array([Touch(path.with_name("ran"))])),
    "wrong shape": lambda path: rewritten(path, score=np.ones(3)),
    "not finite": lambda path: rewritten(path, carrier_hz=np.full(2, np.nan)),
    "newer": lambda path: rewritten(path, format=99),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_or_pickled_weights_are_refused(damage, tmp_path):
    DAMAGE[damage](tmp_path / "mine.npz")
    with pytest.raises(InputError, match=r"mine\.npz: "):
        load_network(tmp_path / "mine.npz")
    assert not (tmp_path / "ran").exists()
