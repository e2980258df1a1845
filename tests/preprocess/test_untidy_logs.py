import json

import numpy as np
import pandas as pd
import pytest

import wislat_sim
from tests import spoil
from tests.scenes import write_logs
from tests.spoil import parse_log, to_link
from wislat_sim import Capture, Link
from wislat_sim.core.geometry import interpolate

MENDED = {
    "cut off": (spoil.cut_off, 0.001, None),
    "missing bytes": (spoil.missing_bytes, 0.1, "byte offset 399"),
    "streams alternate": (spoil.two_streams_at_times, 0.1, "streams"),
    "two antennas": (spoil.with_antennas(2, slice(None)), 0.25, "lack an antenna"),
    "an antenna drops out": (spoil.with_antennas(2, slice(2000, 4000)), 0.25, "lack an antenna"),
    "antenna order": (spoil.shuffled_antennas, 0.1, "order is invalid"),
    "clock wraps": (spoil.wrapped_clock, 0.001, None),
    "one stamp back": (spoil.clock_back(slice(2000, 2001)), 0.1, "backward"),
    "many stamps back": (spoil.clock_back(slice(2000, 2200)), 0.1, "backward"),
    "zeros": (spoil.zeros, 0.1, "all zero"),
    "rare phase jumps": (spoil.phase_jumps(0.002), 0.1, "phase jumps"),
    "constant phase jumps": (spoil.phase_jumps(1), 0.1, "phase jumps"),
    "second sender": (spoil.second_sender, 0.1, "2 senders"),
    "20% loss": (spoil.keeping(lambda t, rng: rng.random(len(t)) > 0.2), 0.1, "lost"),
    "gap": (spoil.keeping(lambda t, rng: (t < 5) | (t > 5.3)), 0.1, "gap"),
    "late logger": (spoil.keeping(lambda t, rng: t > 3), 0.1, "offset recovered"),
    "logger dies": (spoil.keeping(lambda t, rng: t < 11), 0.1, "early"),
}
REFUSED = {
    "empty": (lambda log: b"", "empty"),
    "noise": (lambda log: np.random.default_rng(0).bytes(50_000), "not a log of a known format"),
    "text": (lambda log: b"time,rssi\n1,2\n", "text"),
    "nexmon": (
        lambda log: b"\xd4\xc3\xb2\xa1" + bytes(500),
        "Nexmon, but holds no whole CSI record",
    ),
    "slow": (spoil.keeping(lambda t, rng: slice(None, None, 40)), "too few packets a second"),
    "frozen clock": (spoil.frozen_clock, "--rate-hz"),
}


@pytest.fixture(scope="module", params=["simulated", "real"])
def case(request, tmp_path_factory):
    """A walk's logs, what is surveyed of it, and its clean solution."""
    if request.param == "real":
        first = next(request.getfixturevalue("shared").rglob("los4m_circle_counterclockwise_t2-1"))
        logs = [parse_log(first.with_name(f"{first.name[:-1]}{m}").read_bytes()) for m in (1, 2, 3)]
    else:
        logs = request.getfixturevalue("walk")[1]
    given = {"receivers_m": [[4, 0], [0, 4], [0, 0]], "start_m": [1, 2.5]}
    return (
        logs,
        given,
        wislat_sim.solve(write_logs(logs, tmp_path_factory.mktemp("clean")), **given),
    )


def distance_m(solution, clean, shift_s=0.0):
    expected = interpolate(
        solution.estimate.time_s + shift_s, clean.estimate.time_s, clean.estimate.track_m
    )
    return np.median(np.linalg.norm(solution.estimate.track_m - expected, axis=1))


@pytest.mark.parametrize("kind", MENDED)
def test_a_spoiled_log_gives_nearly_the_clean_track(case, tmp_path, kind):
    (logs, given, clean), (spoiler, limit_m, words) = case, MENDED[kind]
    paths = write_logs(logs, tmp_path)
    paths[1].write_bytes(spoiler(logs[1]))
    solution = wislat_sim.solve(paths, **given)
    assert distance_m(solution, clean) < limit_m
    said = [
        warning
        for warning in solution.warnings
        if warning.startswith(str(paths[1])) and "blocked" not in warning
    ]
    assert any(words in warning for warning in said) if words else not said


def test_time_counts_from_the_first_log_even_if_it_starts_late(case, tmp_path):
    logs, given, clean = case
    paths = write_logs(logs, tmp_path)
    paths[0].write_bytes(spoil.keeping(lambda t, rng: t > 0.8)(logs[0]))
    solution = wislat_sim.solve(paths, **given)
    assert solution.track["t_s"][0] == pytest.approx(-0.8, abs=0.06)
    assert distance_m(solution, clean, 0.8) < 0.1


def test_logs_without_shared_jitter_take_the_users_offsets(case):
    logs, given, clean = case
    links = [
        to_link(log.select(spoil.seconds(log) >= start)) for log, start in zip(logs, (0, 1.5, 0))
    ]
    even = tuple(Link(link.name, np.round(link.time_s * 400) / 400, link.iq) for link in links)
    even = tuple(
        Link(
            link.name,
            *(part[np.r_[True, np.diff(link.time_s) > 0]] for part in (link.time_s, link.iq)),
        )
        for link in even
    )
    assert any(
        "common start is assumed" in warning
        for warning in wislat_sim.detect(Capture(even)).warnings
    )
    assert (
        distance_m(wislat_sim.solve(Capture(even, offsets_s=(10, 11.5, 10)), **given), clean) < 0.1
    )


def test_a_frozen_clock_works_with_the_users_rate(walk, tmp_path):
    paths = write_logs(walk[1], tmp_path)
    paths[2].write_bytes(spoil.frozen_clock(walk[1][2]))
    solution = wislat_sim.solve(
        paths, rate_hz=400, receivers_m=walk[0].receivers_m, start_m=[1, 2.5]
    )
    assert np.linalg.norm(solution.estimate.track_m[-1] - [1, 2.5]) < 1
    assert any("never advance" in warning for warning in solution.warnings)


@pytest.mark.parametrize("kind", REFUSED)
def test_what_cannot_work_is_refused(walk, cli, tmp_path, kind):
    paths, (spoiler, words) = write_logs(walk[1], tmp_path), REFUSED[kind]
    paths[1].write_bytes(spoiler(walk[1][1]))
    status, _, error = cli("solve", *paths, "--out", "solution")
    assert (
        status == 2
        and str(paths[1]) in error
        and words in error
        and not (tmp_path / "solution").exists()
    )


def test_sets_of_logs_that_cannot_work_are_refused(walk, cli, tmp_path):
    paths = write_logs(walk[1], tmp_path)
    (tmp_path / "copy").write_bytes(paths[0].read_bytes()[21_500:])
    for logs, words in (
        ([*paths[:2], "copy"], "same log"),
        (paths[:1], "at least 2"),
        ([*paths[:2], "gone"], "gone: cannot"),
    ):
        status, _, error = cli("solve", *logs, "--out", "solution")
        assert status == 2 and words in error
    for path, log, early in zip(paths, walk[1], (True, True, False)):
        path.write_bytes(
            spoil.keeping(lambda t, rng, early=early: (t < 6) if early else (t > 8))(log)
        )
    status, _, error = cli("solve", *paths, "--out", "solution")
    assert status == 2 and f"{paths[2]}: does not overlap" in error


def test_other_radios_arrays_and_a_doppler_csv_give_the_same_track(walk, cli, tmp_path):
    paths, given = (
        write_logs(walk[1], tmp_path),
        ["--receivers", "4,0;0,4;0.1,0.1", "--start", "1,2.5"],
    )
    for m, log in enumerate(walk[1]):
        np.savez(
            tmp_path / f"{m}.npz",
            time_s=5 + to_link(log).time_s,
            csi=1e-3 * log.csi()[:, 0],
            rss_dbm=log.rss_dbm(),
        )
    for out, files in (
        ("logs", paths),
        ("arrays", ["0.npz", "1.npz", "2.npz"]),
        ("csv", ["logs/doppler.csv"]),
    ):
        assert cli("solve", *files, *given, "--out", out)[0] == 0
    logs, arrays, csv = (
        pd.read_csv(tmp_path / out / "track.csv")[["x_m", "y_m"]]
        for out in ("logs", "arrays", "csv")
    )
    assert (arrays - logs).abs().max().max() < 0.01 and (csv - logs).abs().median().max() < 0.1


def test_inspect_prints_json(walk, cli, tmp_path):
    paths = write_logs(walk[1], tmp_path)
    status, output, _ = cli("inspect", *paths, "--json", "--spectrogram", "seen")
    first = json.loads(output)[0]
    assert (status, first["packets"], first["usable"], first["warnings"]) == (
        0,
        len(walk[1][0]),
        True,
        [],
    )
    assert (
        first["rate_hz"] == pytest.approx(400, rel=0.02)
        and (tmp_path / "seen/figures/log-3.png").exists()
    )
    status, output, error = cli("inspect", paths[0], "gone")
    assert status == 2 and "packets/s" in output and "gone" in error
