"""The echo's measurements, files of weights and the optional range, through the commands."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests import plug_ins
from tests.scenes import loop
from wislat_sim import InputError
from wislat_sim.core.doppler import PER_PAIR, PER_SAMPLE
from wislat_sim.detectors.learned.network import SHIPPED
from wislat_sim.files.checks import checked_doppler
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.runs.methods import choose_detector

QUICK = "tests.plug_ins:quick"


@pytest.fixture
def measured():
    doppler = loop()[0]
    rng = np.random.default_rng(0)
    shape = doppler.hz.shape
    phase_rad = rng.uniform(-3, 3, (*shape, 2))
    phase_rad[:, 1, 1] = np.nan
    return replace(
        doppler,
        weight=rng.uniform(1, 2, shape),
        sd_hz=rng.uniform(1, 2, shape),
        excess_path_m=rng.uniform(1, 5, shape),
        excess_path_sd_m=rng.uniform(1, 2, shape),
        phase_rad=phase_rad,
        phase_sd_rad=np.abs(phase_rad),
    )


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    settings = {"radio.packet_rate_hz": 200}
    return wislat_sim.simulate(
        "circle", trials=1, settings=settings, out=tmp_path_factory.mktemp("logs")
    )


def fitting(doppler, known):
    return replace(
        plug_ins.quick(doppler, known),
        excess_residual_m=0 * doppler.excess_path_m + 0.5,
        phase_residual_rad=0 * doppler.phase_rad - 0.25,
    )


def test_a_solution_saves_and_reads_back_every_measurement(measured, tmp_path):
    solution = wislat_sim.solve(measured, method=fitting, out=tmp_path)
    assert solution.estimate.phase_residual_rad.shape == measured.phase_rad.shape
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["excess_residual_m"], result["phase_residual_rad"]) == (0.5, 0.25)
    assert {"excess-path", "phases"} <= {path.stem for path in tmp_path.glob("figures/*.png")}
    again = read_doppler(tmp_path / "doppler.csv")
    for key in ("hz", *PER_SAMPLE, *PER_PAIR):
        np.testing.assert_array_equal(getattr(again, key), getattr(measured, key))

    table = pd.read_csv(tmp_path / "doppler.csv")
    table.iloc[50, 1] = np.nan
    table.to_csv(tmp_path / "doppler.csv", index=False)
    edited = read_doppler(tmp_path / "doppler.csv")
    assert np.argwhere(np.isnan(edited.excess_path_m)).tolist() == [[50, 0]]
    assert np.isnan(edited.phase_rad[50, 0]).all()

    wislat_sim.solve(loop()[0], method=QUICK, out=tmp_path)
    assert not (tmp_path / "figures/phases.png").exists()


def test_fields_that_a_plug_in_leaves_stale_are_dropped_with_a_warning(measured):
    thinned = {key: getattr(measured, key)[::2] for key in ("time_s", "hz", "weight")}
    doppler = checked_doppler(replace(measured, **thinned), "mine")
    assert doppler.sd_hz is doppler.excess_path_m is doppler.phase_sd_rad is None
    assert [warning.code for warning in doppler.warnings] == ["fields-dropped"]


def test_a_plug_in_may_fill_gaps_or_remove_a_measurement(measured):
    measured.sd_hz[10:20, 0] = np.nan
    doppler = checked_doppler(replace(measured, phase_rad=None), "mine")
    assert doppler.sd_hz is doppler.phase_sd_rad is None
    assert doppler.excess_path_m is not None
    assert doppler.warnings[0].endswith(": sd_hz")


@pytest.mark.parametrize(
    ("key", "spoil", "cause"),
    [
        ("excess_path_sd_m", lambda _: None, "excess_path_m: needs its standard deviation"),
        ("phase_sd_rad", lambda sd: sd[..., :1], "phase_rad: needs its standard deviation"),
        ("phase_sd_rad", lambda sd: sd * np.nan, "phase_sd_rad: must be above 0"),
        ("sd_hz", lambda sd: 0 * sd, "sd_hz: must be above 0 .* at 0 s, receiver 1"),
        ("phase_rad", lambda rad: rad[..., 0], "phase_rad: expected the shape"),
        ("excess_path_m", lambda m: m * np.inf, "excess_path_m: must be finite"),
    ],
)
def test_malformed_measurements_are_refused(measured, key, spoil, cause):
    with pytest.raises(InputError, match=cause):
        wislat_sim.solve(replace(measured, **{key: spoil(getattr(measured, key))}), method=QUICK)


def test_a_malformed_residual_is_refused(measured):
    def flat(doppler, known):
        return replace(plug_ins.quick(doppler, known), phase_residual_rad=doppler.hz)

    with pytest.raises(InputError, match="method flat: phase_residual_rad: expected the shape"):
        wislat_sim.solve(measured, method=flat)


@pytest.mark.parametrize(("stated_m", "seen_m"), [(None, 6), (9, 9)])
def test_a_plug_in_always_gets_a_range_and_the_result_says_whose(tmp_path, stated_m, seen_m):
    def telling(doppler, known):
        return replace(plug_ins.quick(doppler, known), status=f"{known.max_range_m:g}")

    wislat_sim.solve(loop()[0], method=telling, max_range_m=stated_m, out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["status"] == str(seen_m)
    assert result["settings"]["range_stated"] == (stated_m is not None)
    assert ("--max-range-m" in result["command"]) == (stated_m is not None)


def test_the_recorded_command_repeats_the_settings(dataset, cli, tmp_path):
    logs = sorted(dataset.parent.glob("*/*.dat"))
    wislat_sim.solve(logs, method=QUICK, detector=SHIPPED, start_m=[1 / 3, 2], out="walk")
    first = json.loads((tmp_path / "walk/result.json").read_text())
    assert cli(*shlex.split(first["command"])[1:])[0] == 0
    assert json.loads((tmp_path / "walk/result.json").read_text()) == first


def test_a_run_knows_weights_by_their_content(dataset, tmp_path):
    text = yaml.safe_load(dataset.read_text())
    del text["max_range_m"]
    (tmp_path / "dataset.yaml").write_text(yaml.safe_dump(text))

    def evaluate(weights):
        choices = {"root": dataset.parent, "methods": [QUICK], "jobs": 1, "out": tmp_path / "run"}
        return wislat_sim.evaluate(tmp_path / "dataset.yaml", detector=weights, **choices)

    copy = tmp_path / "copy.npz"
    copy.write_bytes(SHIPPED.read_bytes())
    assert not evaluate(SHIPPED)["failed"].any()
    assert not evaluate(copy)["failed"].any()
    with np.load(SHIPPED) as stored:
        np.savez(copy, **{**stored, "outputs": 2 * stored["outputs"]})
    with pytest.raises(InputError, match="holds a different run: its detector"):
        evaluate(copy)


def test_a_worker_needs_no_file_of_weights(dataset, tmp_path):
    copy = tmp_path / "copy.npz"
    copy.write_bytes(SHIPPED.read_bytes())
    detector = choose_detector(str(copy))
    copy.unlink()
    capture = wislat_sim.read_capture(sorted(dataset.parent.glob("*/*.dat")))
    found = detector.detect(capture, wislat_sim.Tuning())
    np.testing.assert_array_equal(found.excess_path_m, wislat_sim.detect(capture).excess_path_m)


def test_missing_weights_get_one_message_before_any_trial(cli, tmp_path):
    status, _, error = cli("sweep", "circle", "--detector", "absent.npz", "--out", "run")
    assert status == 2 and error.startswith("error: absent.npz: ") and error.count("\n") == 1
    assert not (tmp_path / "run").exists()
