"""`track` and `solve` keep the same packets of spoiled logs, and say the same about them."""

from dataclasses import replace

import numpy as np
import pytest

import wislat_sim
from tests import spoil_records as spoil
from tests.scenes import logs_of
from wislat_sim import InputError
from wislat_sim.commands import track as track_command
from wislat_sim.core.geometry import interpolate
from wislat_sim.radios import stream
from wislat_sim.radios.intel5300 import to_records

WALK = {"walk.truth": "timed", "radio.packet_rate_hz": 100, "receivers.count": 3}
#: Only a tracker has these to say.
LIVE_CODES = {"receiver-lost", "receiver-back", "device-moved"}


@pytest.fixture(scope="module")
def recorded():
    _, logs, truth = logs_of("circle", WALK, trial=2)
    return [to_records(log) for log in logs], truth


@pytest.fixture
def both(monkeypatch, tmp_path, recorded):
    """Functions that give the packets kept and the warnings of each command, on these records."""
    monkeypatch.chdir(tmp_path)
    sessions = []

    class Watched(track_command.Session):
        def finish(self):
            sessions.append((self.packets, super().finish()))
            return sessions[-1][1]

    monkeypatch.setattr(track_command, "Session", Watched)

    def commands(logs, **options):
        named = {f"rx{m}": replace(log, name=f"rx{m}") for m, log in enumerate(logs)}
        for name in named:
            np.savez(name, stands_for=0)
            (tmp_path / f"{name}.npz").rename(name)
        monkeypatch.setattr(stream, "read_arrays", named.get)

        def solve():
            capture = wislat_sim.read_capture(named, **options)
            doppler = wislat_sim.detect(capture, "ridge")
            return [len(link.time_s) for link in capture.links], doppler.warnings

        def track(**site):
            site = site or {"receivers_m": recorded[1].receivers_m}
            rows = wislat_sim.track(named, **site, **options)
            return *sessions[-1], rows

        return solve, track

    return commands


def codes(warnings):
    return {warning.code for warning in warnings} - LIVE_CODES


def second(spoiler):
    return lambda logs: [logs[0], spoiler(logs[1]), logs[2]]


def every(spoiler):
    return lambda logs: [spoiler(log) for log in logs]


def altered(alter):
    return lambda log: spoil.with_csi(log, alter(spoil.csi_of(log)))


def unnamed_sender(logs):
    other = spoil.stranger(logs[1], logs[0], 0.25, rate=7, rss_dbm=-80)
    return [logs[0], spoil.merged(logs[1], other), logs[2]]


def two_senders(logs):
    """The other sender is the more frequent in the second log alone."""
    named = [replace(log, sender=np.full(len(log), 1, np.uint64)) for log in logs]
    return [
        spoil.merged(log, spoil.stranger(log, logs[m - 1], share, sender=2))
        for m, (log, share) in enumerate(zip(named, (0.3, 6, 0.3)))
    ]


def marked_wider(log):
    mode = replace(log.modes[0], bandwidth_mhz=80, subcarrier_hz=2 * log.modes[0].subcarrier_hz)
    return spoil.spliced(log, replace(log, modes=(mode,)), spoil.seconds(log) > 6)


def doubled(log):
    return spoil.merged(log, replace(log, clock_us=log.clock_us + 150))


def dipped(log):
    return replace(log, rss_dbm=log.rss_dbm - 7 * (np.abs(spoil.seconds(log) - 6) < 1.2))


def on_one_clock(logs):
    even = every(spoil.stamped(lambda us, s: 17 * 10**14 + np.round(s * 100).astype(int) * 10**4))
    logs = [replace(log, clock_bits=64) for log in even(logs)]
    return second(lambda log: spoil.picked(log, slice(200, None)))(logs)


def chains(time_s, rng):
    return np.arange(3) < rng.choice([1, 2, 3], (len(time_s), 1), p=[0.2, 0.7, 0.1])


SPOILED = {
    "mixed chains": (second(spoil.scaled(chains)), "doppler-thin"),
    "changing pair": (
        second(spoil.scaled(lambda t, rng: np.arange(3) != (t // 5 % 3)[:, None])),
        "antennas-change",
    ),
    "unnamed sender": (unnamed_sender, "senders"),
    "two senders": (two_senders, "senders"),
    "wider midway": (second(marked_wider), "mode-changes"),
    "doubled packets": (second(doubled), "packets-doubled"),
    "common dip": (every(dipped), "power-changes"),
    "gain flicker": (
        second(spoil.scaled(lambda t, rng: rng.choice([0.7, 1, 1.4], (len(t), 3)))),
        "gain-jumps",
    ),
    "clock dies": (second(spoil.stamped(lambda us, s: us * (s < 6))), "clock-repaired"),
    "swapped I and Q": (every(altered(lambda csi: 1j * csi.conj())), "iq-swapped"),
    "rounded times": (every(spoil.stamped(lambda us, s: us // 20_000 * 20_000)), "clock-repaired"),
    "shared clock": (on_one_clock, "shared-clock"),
    "early end": (second(lambda log: spoil.picked(log, spoil.seconds(log) < 10)), "ends-early"),
}
REFUSED = {
    "unplugged": (second(spoil.unplugged([0, 1, 2])), "carry only noise"),
    "cleaned phase": (
        every(altered(lambda csi: csi * np.exp(-1j * np.angle(csi[..., 14:15])))),
        "cleaned",
    ),
    "a copy": (lambda logs: [*logs[:2], spoil.picked(logs[0], slice(50, None))], "the same log"),
    "frozen clock": (second(spoil.stamped(lambda us, s: 0 * us + 4)), "--rate-hz"),
}


@pytest.mark.parametrize("kind", SPOILED)
def test_they_keep_the_same_packets_and_give_the_same_warnings(recorded, both, kind):
    (logs, truth), (spoiler, code) = recorded, SPOILED[kind]
    solve, track = both(spoiler(logs))
    (packets, warnings), (tracked, said, rows) = solve(), track()
    assert tracked == packets
    assert code in codes(said) == codes(warnings) - {"blocked"}  # only `ridge` leaves that out
    rows = rows[rows["t_s"] > 10]
    true_m = interpolate(rows["t_s"].to_numpy(), truth.time_s, truth.track_m)
    assert np.median(np.linalg.norm(rows[["x_m", "y_m"]] - true_m, axis=1)) < 0.5


@pytest.mark.parametrize("kind", REFUSED)
def test_they_refuse_the_same_logs_in_the_same_words(recorded, both, kind):
    spoiler, words = REFUSED[kind]
    messages = set()
    for command in both(spoiler(recorded[0])):
        with pytest.raises(InputError, match=words) as refusal:
            command()
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_track_keeps_the_sender_of_its_survey(recorded, both, tmp_path):
    logs = two_senders(recorded[0])
    (tmp_path / "receivers.csv").write_text("receiver,x_m,y_m\n1,4,0\n2,0,4\n3,4,4\n")
    (tmp_path / "result.json").write_text('{"settings": {"sender": "00:00:00:00:00:03"}}')
    with pytest.raises(InputError, match="no packet from sender 00:00:00:00:00:03"):
        both(logs)[1](site=tmp_path)


def test_track_notices_logs_of_another_band(both):
    _, logs, truth = logs_of("circle", WALK | {"radio.carrier_ghz": 2.437}, trial=2)
    track = both([to_records(log) for log in logs])[1]
    assert "carrier-doubtful" in codes(track(receivers_m=truth.receivers_m)[1])
