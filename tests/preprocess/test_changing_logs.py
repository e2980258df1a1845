"""Antennas, gains, modes and power that change within a log, and CSI that another tool altered."""

from dataclasses import replace

import numpy as np
import pytest

import wislat_sim
from tests import spoil_records as spoil
from tests.scenes import EASY, ROOT, logs_of
from wislat_sim import Capture, InputError, Link
from wislat_sim.core.geometry import interpolate
from wislat_sim.preprocess.cleaning import to_links
from wislat_sim.radios.intel5300 import to_records
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.scenario import draw_scene

DETECTORS = ("ridge", "learned")


@pytest.fixture(scope="module")
def logs(walk):
    return [to_records(log) for log in walk[1]]


@pytest.fixture(scope="module")
def clean(logs):
    return {detector: detect(logs, detector) for detector in DETECTORS}


def detect(logs, detector="ridge"):
    return wislat_sim.detect(Capture(to_links(logs)), detector)


def second(logs, spoiler):
    return [logs[0], spoiler(logs[1]), logs[2]]


def codes(doppler):
    return {warning.code for warning in doppler.warnings}


def off_hz(doppler, clean):
    """The mean difference of each link's Doppler, where both have one."""
    expected = interpolate(doppler.time_s, clean.time_s, clean.hz)
    return np.nanmean(np.abs(doppler.hz - expected), axis=0)


def chains(time_s, rng):
    return np.arange(3) < rng.choice([1, 2, 3], (len(time_s), 1), p=[0.55, 0.4, 0.05])


def pairs(every_s):
    return lambda time_s, rng: np.arange(3) != (time_s // every_s % 3)[:, None]


def held_gains(time_s, rng):
    return 10 ** (rng.uniform(-3, 3, (100, 3)) / 20)[(time_s / 0.3).astype(int)]


MENDED = {
    "mixed chains": (spoil.scaled(chains), "doppler-thin"),
    "the pair changes twice": (spoil.scaled(pairs(5)), "antennas-change"),
    "the pair changes each second": (spoil.scaled(pairs(1)), "antennas-change"),
    "gains step by 3 dB": (
        spoil.scaled(lambda t, rng: rng.choice([0.7, 1, 1.4], (len(t), 3))),
        "gain-jumps",
    ),
    "gains flicker by any amount": (
        spoil.scaled(lambda t, rng: np.exp(rng.normal(0, 0.25, (len(t), 3)))),
        "gain-jumps",
    ),
    "gains step at times": (spoil.scaled(held_gains), "gain-jumps"),
    "an antenna is unplugged": (spoil.unplugged([0]), "antenna-unplugged"),
    "an antenna becomes unplugged": (spoil.unplugged([2], 6), "antenna-unplugged"),
}


def test_clean_logs_get_no_warning(clean):
    assert [doppler.warnings for doppler in clean.values()] == [(), ()]


@pytest.mark.parametrize(
    "settings",
    [
        {"radio.packet_rate_hz": 50},  # the echo alternates from packet to packet
        {"impairments.snr_db": 3},
        {"impairments.snr_db": 60, "impairments.phase_jump_share": 1},
    ],
)
def test_extreme_but_sound_logs_are_not_repaired(settings):
    logs = logs_of("ideal", {"radio.packet_rate_hz": 100} | settings)[1]
    assert codes(detect(list(map(to_records, logs)))) <= {"folding", "faint-echo", "phase-jumps"}


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("kind", MENDED)
def test_doppler_is_nearly_as_clean_and_the_fault_is_named(logs, clean, kind, detector):
    spoiler, code = MENDED[kind]
    doppler = detect(second(logs, spoiler), detector)
    assert code in codes(doppler) <= {code, "antenna-missing", "antennas-change"}
    assert off_hz(doppler, clean[detector])[1] < 1.5
    assert np.isnan(doppler.hz[:, 1]).mean() < np.isnan(clean[detector].hz[:, 1]).mean() + 0.03


@pytest.mark.parametrize("tones", [30, 24])
def test_both_halves_count_when_the_bandwidth_changes(logs, clean, tones):
    settings = {**EASY, "traffic.backoff_us": 90, "radio.bandwidth_mhz": 40}
    wide = to_records(logs_of(ROOT / "tests/lap.yaml", settings)[1][1])
    mode = wide.modes[0]
    mode = replace(mode, iq=mode.iq[:, :, :tones], subcarrier_hz=mode.subcarrier_hz[:tones])
    later = spoil.seconds(logs[1]) > 7
    mixed = second(logs, lambda log: spoil.spliced(log, replace(wide, modes=(mode,)), later))
    for detector in DETECTORS:
        doppler = detect(mixed, detector)
        assert codes(doppler) == {"mode-changes"}
        assert off_hz(doppler, clean[detector])[1] < 1.5 and np.isnan(doppler.hz).mean() < 0.02
    ratio = doppler.excess_path_m[:, 1] / clean["learned"].excess_path_m[:, 1]
    assert np.nanmedian(ratio[doppler.time_s > 7]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("detector", DETECTORS)
def test_what_is_left_out_has_no_weight_and_widens_the_radii(walk, logs, clean, detector):
    def radius_m(doppler):
        estimate = wislat_sim.solve(doppler, receivers_m=walk[0].receivers_m).estimate
        return np.median(estimate.track_radius95_m[estimate.time_s > 8])

    lost = detect(second(logs, spoil.unplugged([1, 2], 7)), detector)
    said = next(warning for warning in lost.warnings if warning.code == "doppler-thin")
    assert float(said.split()[-2]) == pytest.approx(spoil.seconds(logs[1])[-1] - 7, abs=0.2)
    after = lost.time_s > 7.3
    assert np.isnan(lost.hz[after, 1]).all() and not lost.weight[after, 1].any()
    kept = np.random.default_rng(0).random(len(logs[1])) < 0.3
    thin = detect(second(logs, lambda log: spoil.picked(log, kept)), detector)
    assert np.median(thin.weight[:, 1]) < 0.6 * np.median(clean[detector].weight[:, 1])
    assert min(radius_m(lost), radius_m(thin)) > radius_m(clean[detector])


def test_unplugged_antennas_are_named_by_solve_and_inspect(logs, tmp_path):
    dead = spoil.unplugged([0, 1, 2])(logs[1])
    with pytest.raises(InputError, match="antennas A and B and C carry only noise"):
        detect(second(logs, lambda log: dead))
    np.savez(tmp_path / "dead.npz", time_s=spoil.seconds(dead), csi=spoil.csi_of(dead))
    summary = wislat_sim.inspect(tmp_path / "dead.npz")[0]
    assert not summary["usable"] and "antenna-unplugged" in summary["warning_codes"]


def test_a_dip_at_all_receivers_is_the_senders_and_at_one_a_shadow(logs, clean):
    def dip(log):
        return replace(log, rss_dbm=log.rss_dbm - 7 * (np.abs(spoil.seconds(log) - 7) < 1.2))

    everywhere = detect([dip(log) for log in logs])
    assert codes(everywhere) == {"power-changes"}
    assert np.isnan(everywhere.hz).mean() < np.isnan(clean["ridge"].hz).mean() + 0.01
    assert codes(detect(second(logs, dip))) == {"blocked"}


@pytest.mark.parametrize(
    ("alter", "words"),
    [(lambda csi: 1j * csi.conj(), "I and Q"), (lambda csi: csi[..., ::-1], "top down")],
)
def test_reversed_csi_is_turned_back(logs, clean, alter, words):
    doppler = detect([spoil.with_csi(log, alter(spoil.csi_of(log))) for log in logs], "learned")
    assert codes(doppler) == {"iq-swapped"} and words in doppler.warnings[0]
    assert off_hz(doppler, clean["learned"]).max() < 0.01


def test_an_echo_that_is_early_behind_a_wall_is_not_taken_for_reversed_csi():
    behind = capture(draw_scene(wislat_sim.load_scenario("flat"), 17))[0]
    assert "iq-swapped" not in codes(wislat_sim.detect(behind, "ridge"))


def test_one_conjugated_log_is_named_and_turned_back_if_that_is_sure(logs, clean):
    mended = 0
    for m, log in enumerate(logs):
        doppler = detect([*logs[:m], spoil.with_csi(log, spoil.csi_of(log).conj()), *logs[m + 1 :]])
        (warning,) = doppler.warnings
        assert warning.code == "iq-swapped" and warning.startswith(log.name)
        assert (off_hz(doppler, clean["ridge"]).max() < 0.01) == ("swapped them back" in warning)
        mended += "swapped them back" in warning
    assert mended


def less_a_line(csi, per_antenna=True):
    phase = np.unwrap(np.angle(csi if per_antenna else csi[:, :1]))
    across = np.linspace(-0.5, 0.5, csi.shape[2])
    line = phase.mean(axis=2, keepdims=True) + (phase[..., -1:] - phase[..., :1]) * across
    return csi * np.exp(-1j * line)


def as_arrays(logs, alter):
    links = (Link.from_csi(spoil.seconds(log), alter(spoil.csi_of(log))) for log in logs)
    return Capture(tuple(links))


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (less_a_line, "cleaned"),
        (lambda csi: less_a_line(csi).round(), "cleaned"),
        (lambda csi: csi * np.exp(-1j * np.angle(csi[..., 14:15])), "cleaned"),
        (lambda csi: csi * np.sign(csi.sum(axis=2, keepdims=True)).conj(), "cleaned"),
        (lambda csi: csi / np.abs(csi).mean(axis=2, keepdims=True), "normalised"),
        (lambda csi: csi * np.exp(99j * csi.real.sum(axis=2, keepdims=True)), "oscillator"),
        (lambda csi: np.abs(csi) + 0j, "no phase"),
        (lambda csi: np.exp(1j * np.angle(csi)), "amplitudes were removed"),
    ],
)
def test_stripped_csi_is_refused(logs, alter, words):
    with pytest.raises(InputError, match=f"{words}.*raw CSI"):
        wislat_sim.detect(as_arrays(logs, alter), "ridge")


def test_a_line_that_all_antennas_share_does_no_harm(logs, clean):
    doppler = wislat_sim.detect(as_arrays(logs, lambda csi: less_a_line(csi, False)), "ridge")
    assert doppler.warnings == () and off_hz(doppler, clean["ridge"]).max() < 0.05


@pytest.mark.parametrize(
    ("zeros_s", "late_s", "code"),
    [
        ((1.7e9,) * 3, 2, "shared-clock"),
        ((0,) * 3, 2, "shared-clock"),
        ((3.0, 5.5, 4.0), 0, "common-start-assumed"),  # clocks that count from each one's boot
    ],
)
def test_logs_are_placed_by_their_times_only_if_on_one_clock(logs, clean, zeros_s, late_s, code):
    links = []
    for log, zero_s, start_s in zip(logs, zeros_s, (0, late_s, 0)):
        even_s, first = np.unique(np.round(spoil.seconds(log) * 400) / 400, return_index=True)
        kept = even_s >= start_s
        links.append(Link.from_csi(zero_s + even_s[kept], spoil.csi_of(log)[first[kept]]))
    doppler = wislat_sim.detect(Capture(tuple(links)), "ridge")
    assert codes(doppler) == {code} and off_hz(doppler, clean["ridge"]).max() < 0.5
