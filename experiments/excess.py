"""Why excess paths read short: is it because the static channel's delay is not the direct path's?

If so, a link's error is minus the amount by which its static channel lags the line of sight. That
would be refuted if the error did not follow the lag, link by link.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import wislat_sim
from experiments.output import write_page
from wislat_sim import Capture, Doppler, Link
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.geometry import excess_path_m, interpolate
from wislat_sim.files.dataset import load_dataset
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import draw_scene

TRIALS = 12
#: The plain estimator reads echoes that are at least this fast, over about this long.
_FAST_HZ = 10
_MEAN_S = 0.1
ROOMS = {
    "clear": {},
    "lines of sight up to 10 dB weaker": {"room.direct_loss_db": 10},
    "up to 25 dB weaker": {"room.direct_loss_db": 25},
    "metal beside the antennas": {"room.near_metal": 0.8},
}


def delay_m(csi: Array, subcarrier_hz: Array) -> Array:
    """(...) the mean group delay of channels (..., subcarriers), as a length."""
    step_hz = np.diff(subcarrier_hz)
    even = np.isclose(step_hz, np.median(step_hz))
    turn = (csi[..., 1:] * csi[..., :-1].conj())[..., even].sum(axis=-1)
    return np.asarray(-np.angle(turn) / (2 * np.pi * np.median(step_hz)) * LIGHT_SPEED_M_S)


def mean_m(doppler: Doppler, less_m: Array | float = 0.0) -> Array:
    """(receivers,) the weighted mean of each link's excess path, less (instants, receivers)."""
    weight = np.nan_to_num(np.asarray(doppler.excess_path_sd_m) ** -2.0)
    return np.asarray(np.nansum(weight * (doppler.excess_path_m - less_m), axis=0) / weight.sum(0))


def plain_m(link: Link, time_s: Array, hz: Array, less_m: Array | float = 0.0) -> float:
    """The median excess path of a lone antenna, less (packets,), with nothing learned.

    The amplitude's ripple at the echo's Doppler (packets,) is the echo times the static channel's
    conjugate. Its group delay is the excess path.
    """
    amplitude = np.linalg.norm(link.iq[:, 0].astype(float), axis=-1)
    amplitude *= (10 ** (link.rss_dbm / 20) / np.linalg.norm(amplitude, axis=1))[:, None]
    width = _MEAN_S * link.rate_hz
    ripple = amplitude**2 - gaussian_filter1d(amplitude**2, width, axis=0)
    turn = np.exp(-2j * np.pi * np.cumsum(hz * np.gradient(time_s)))
    echo = gaussian_filter1d(ripple * turn[:, None], width, axis=0)
    paths_m = (delay_m(echo, link.subcarrier_hz) - less_m)[np.abs(hz) > _FAST_HZ]
    return float(np.median(paths_m)) if len(paths_m) else np.nan


def both_m(recorded: Capture, doppler: Doppler, less_m: Array) -> Array:
    """(receivers, 2) the plain and the learned excess path, less (instants, receivers)."""
    plain = []
    for m, (link, time_s) in enumerate(zip(recorded.links, common_times(recorded)[0])):
        series = np.c_[np.nan_to_num(doppler.hz[:, m]), less_m[:, m]]
        plain.append(plain_m(link, time_s, *interpolate(time_s, doppler.time_s, series).T))
    return np.c_[plain, mean_m(doppler, less_m)]


def _relation(lag_m: Array, errors_m: Array) -> dict[str, float]:
    """For the lags (links,), and the plain and the learned errors (links, 2)."""
    found = {}
    for name, error_m in zip(("plain", "learned"), errors_m.T):
        seen = np.isfinite(error_m)
        found[f"{name}: slope"] = np.polyfit(lag_m[seen], error_m[seen], 1)[0]
        found[f"{name}: correlation"] = np.corrcoef(lag_m[seen], error_m[seen])[0, 1]
        found[f"{name}: deviation (m)"] = error_m[seen].std()
    return found


def simulated(settings: dict[str, Any]) -> dict[str, float]:
    scenario = wislat_sim.load_scenario("rooms", {"receivers.antennas": 1} | settings)
    lags_m, errors_m = [], []
    for trial in range(TRIALS):
        scene = draw_scene(scenario, trial)
        channel = Channel(scene)
        direct_m = np.linalg.norm(scene.layout.receivers_m - scene.layout.ap_m, axis=1)
        lags_m += list(delay_m(channel.static[:, 0], channel.offsets_hz) - direct_m)
        recorded, first_packet_s = capture(scene)
        doppler = wislat_sim.detect(recorded)
        time_s, track_m, _, rises_m = scene.kinematics(0.05)
        true_m = excess_path_m(track_m, scene.receivers_m, rises_m)
        true_m = interpolate(doppler.time_s + first_packet_s, time_s, true_m)
        errors_m += list(both_m(recorded, doppler, true_m))
    sizes = {"mean lag (m)": np.mean(lags_m)}
    return sizes | _relation(np.array(lags_m), np.array(errors_m))


def recorded(dataset: Path) -> dict[str, float]:
    """Each antenna of a receiver sees the same walker, so no truth is needed to compare them."""
    loaded = load_dataset(dataset)
    lags_m, paths_m = [], []
    for walk in (walk for site in loaded.sites for walk in site.walks):
        whole = wislat_sim.read_capture(walk.logs, loaded.carrier_ghz)
        alone = []
        for antenna in range(3):
            doppler = wislat_sim.detect(lone := _antenna(whole, antenna))
            alone.append(both_m(lone, doppler, np.zeros_like(doppler.hz)))
        for link, own_m in zip(whole.links, np.swapaxes(alone, 0, 1)):
            each_m = delay_m(link.iq[::10] @ [1, 1j], np.asarray(link.subcarrier_hz))
            lags_m += list(np.median(each_m - each_m.mean(axis=1, keepdims=True), axis=0))
            paths_m += list(own_m - own_m.mean(axis=0))
    sizes = {"deviation of lags (m)": np.std(lags_m)}
    return sizes | _relation(np.array(lags_m), np.array(paths_m))


def _antenna(whole: Capture, antenna: int) -> Capture:
    links = []
    for link in whole.links:
        power = (link.iq.astype(float) ** 2).sum(axis=(2, 3)) + 1e-9
        rss_dbm = link.rss_dbm + 10 * np.log10(power[:, antenna] / power.sum(axis=1))
        links.append(replace(link, iq=link.iq[:, [antenna]], rss_dbm=rss_dbm))
    return replace(whole, links=tuple(links))


def excess(arguments: argparse.Namespace, command: str) -> None:
    parts: list[Any] = [
        "The excess path is measured against the static channel. If that channel's delay lags the "
        "line of sight's, the path should read short by as much. The tables give the slope of "
        "each link's error against its lag. A plain estimator, the group delay of the echo's "
        "ripple, should have a slope near -1, and one near 0 would refute this cause. The learned "
        "detector is trained on such channels to undo the lag, so its slope should be near 0.",
        f"Every link of {TRIALS} walks of `rooms`, with one antenna, where the lag is known:",
        pd.DataFrame({"room": name} | simulated(settings) for name, settings in ROOMS.items()),
    ]
    if arguments.wivelo:
        parts += [
            "On the WiVelo walks, the three antennas of a receiver read alone, each against the "
            "mean of the three. Unequal cables add to the lags and not to the paths, which "
            "weakens the relation.",
            pd.DataFrame([recorded(arguments.wivelo / "dataset.yaml")]),
        ]
    write_page("excess-path", "Why the excess path reads short", command, *parts)
