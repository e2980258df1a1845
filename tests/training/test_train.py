import json
import sys

import numpy as np
import pytest

import wislat_sim
from wislat_sim import InputError
from wislat_sim.commands import train as command
from wislat_sim.detectors.learned.features import FEATURE_MAPS, LEVELS, RATES_M_S, SCALARS
from wislat_sim.detectors.learned.network import SHIPPED, Network, load_network
from wislat_sim.training import examples

SMALL = {"receivers.count": 3, "radio.packet_rate_hz": 100, "walk.speed_m_s": 1.4}
TINY = {"trials": 2, "steps": 4, "seed": 3, "settings": SMALL, "jobs": 1}


class KilledError(Exception):
    pass


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(scope="module")
def small_steps(torch):
    """A shard per trial, small batches, and a checkpoint after every second step."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(examples, "SHARD_TRIALS", 1)
        patch.setattr("wislat_sim.training.fit._CHECKPOINT_STEPS", 2)
        patch.setattr("wislat_sim.training.fit._BATCH_LINKS", 2)
        yield


@pytest.fixture(scope="module")
def trained(small_steps, tmp_path_factory):
    return wislat_sim.train("ideal", out=tmp_path_factory.mktemp("trained") / "mine", **TINY)


def fail_at_call(patch, owner, name, fatal):
    """Count the calls of a function, and raise at one of them."""
    original = getattr(owner, name)
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == fatal:
            raise KilledError
        return original(*arguments)

    patch.setattr(owner, name, counted)
    return calls


def test_training_leaves_one_file_of_any_name_that_a_sweep_takes(trained, tmp_path):
    assert [path.name for path in trained.parent.iterdir()] == ["mine"]
    assert load_network(trained).trained_range("carrier_hz") == pytest.approx((5.24e9, 5.24e9))
    choices = {"trials": 1, "methods": ["tests.plug_ins:quick"], "settings": SMALL, "jobs": 1}
    table = wislat_sim.sweep("ideal", detector=str(trained), out=tmp_path, **choices)
    assert not table["failed"].any()
    assert json.loads((tmp_path / "run.json").read_text())["identity"]["detector"][:7] == "weights"


def test_a_training_killed_in_each_phase_ends_with_the_same_file(trained, tmp_path, monkeypatch):
    from wislat_sim.training import fit

    out = tmp_path / "again.npz"
    shards = fail_at_call(monkeypatch, examples, "_write_shard", 2)
    steps = fail_at_call(monkeypatch, fit, "_batch", 4)
    for _ in ("simulating", "fitting"):
        with pytest.raises(KilledError):
            wislat_sim.train("ideal", out=out, **TINY)
        assert not out.exists()
    for key in ("seed", "steps", "trials"):
        with pytest.raises(
            InputError, match=f"again.npz.work: holds a different run: its {key} is"
        ):
            wislat_sim.train("ideal", out=out, **TINY | {key: 9})
    wislat_sim.train("ideal", out=out, **TINY | {"jobs": 2})
    assert [call[-1] for call in shards] == [0, 1, 1]
    assert len(steps) == 4 + 2
    assert out.read_bytes() == trained.read_bytes()
    assert list(tmp_path.iterdir()) == [out]


def test_the_command_replaces_a_detector_and_another_seed_gives_another(trained, cli, tmp_path):
    (tmp_path / "mine").write_bytes(trained.read_bytes())
    words = ["--trials", 1, "--steps", 1, "--seed", 4, "--jobs", 1, "--set", "receivers.count=3"]
    status, _, error = cli("train", "ideal", *words, "--out", "mine")
    assert status == 0 and "Wrote mine" in error
    assert (tmp_path / "mine").read_bytes() != trained.read_bytes()


def test_training_goes_on_from_the_given_weights(small_steps, tmp_path):
    path = wislat_sim.train("ideal", out=tmp_path / "mine", start=SHIPPED, **TINY)
    before, after = (load_network(one).arrays["pooled"] for one in (SHIPPED, path))
    assert 0 < np.abs(after - before).max() < 0.01


def test_the_numpy_network_equals_the_pytorch_one(torch, monkeypatch):
    from wislat_sim.training.model import TorchNetwork

    monkeypatch.setattr("wislat_sim.training.model._HAS_BFLOAT16", False)
    torch.manual_seed(0)
    model = TorchNetwork()
    rng = np.random.default_rng(0)
    maps = rng.integers(-LEVELS, LEVELS, (50, len(RATES_M_S), FEATURE_MAPS)).astype(np.int8)
    scalars = rng.normal(size=SCALARS).astype(np.float32)
    ours = Network(model.arrays()).predict(maps, scalars)
    with torch.no_grad():
        theirs = model(torch.from_numpy(maps)[None], torch.from_numpy(scalars)[None])
    assert np.ptp(ours.excess_m) > 0.01
    np.testing.assert_allclose(ours.rate_m_s, theirs.rate_m_s[0], atol=1e-4)
    np.testing.assert_allclose(ours.excess_m, theirs.excess_m[0], atol=1e-4)
    np.testing.assert_allclose(ours.rate_sd_m_s, 0.1 * theirs.log_rate_sd[0].exp(), rtol=1e-4)
    np.testing.assert_allclose(ours.excess_sd_m, theirs.log_excess_sd[0].exp(), rtol=1e-4)


def test_few_trials_are_raised_unless_their_number_is_given():
    assert command.training_scenario("training").trials == command.ENOUGH_TRIALS
    usual = command.training_scenario("witraj-twin").trials
    assert usual > 500
    assert command.training_scenario("circle", settings={"walk.laps": 5}).trials < usual / 2
    assert command.training_scenario("circle", trials=7).trials == 7
    assert command.training_scenario("circle", settings={"trials": 7}).trials == 7


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["doppler-only"], "doppler-only: doppler_only"),
        (["circle", "--set", "grid.walk.laps=[1,2]"], "circle: grid"),
        (["circle", "--set", "radio.subcarriers=[3]"], "radio.subcarriers"),
        (["--steps", 0], "--steps"),
        (["--jobs", 0], "--jobs"),
        ([], "wislat-sim[train]"),
    ],
)
def test_what_cannot_be_trained_gets_one_message_before_any_work(
    cli, monkeypatch, tmp_path, words, cause
):
    monkeypatch.setitem(sys.modules, "torch", None)
    status, _, error = cli("train", *words, "--out", "mine.npz")
    assert status == 2 and cause in error and error.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["mine", "mine.work/notes.txt", "mine/notes.txt"])
def test_other_files_are_never_overwritten(torch, tmp_path, name):
    theirs = tmp_path / name
    theirs.parent.mkdir(exist_ok=True)
    theirs.write_text("precious")
    with pytest.raises(InputError, match="--out"):
        wislat_sim.train("ideal", out=tmp_path / "mine", **TINY)
    assert theirs.read_text() == "precious"
