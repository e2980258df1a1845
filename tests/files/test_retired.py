"""Tuning keys that a release had, and that decide nothing any more."""

import json
from functools import reduce

import pytest

import wislat_sim
from tests.scenes import ROOT
from wislat_sim import InputError, Tuning
from wislat_sim.core.schema import Schema
from wislat_sim.files import tuning as retired


def is_current(key):
    section = Tuning()
    for name in key.split("."):
        if not isinstance(section, Schema) or name not in type(section).model_fields:
            return False
        section = getattr(section, name)
    return True


@pytest.fixture
def codes(caplog, monkeypatch):
    """Gives the codes of the warnings so far, as in a new process."""
    retired._warn_once.cache_clear()
    monkeypatch.setattr("wislat_sim.runs.progress.logger.propagate", True)
    return lambda: [record.code for record in caplog.records if record.levelname == "WARNING"]


def tuned(key, value):
    return wislat_sim.load_scenario("circle", {f"tuning.{key}": value}).tuning


def test_the_tuning_of_a_stored_solution_is_accepted_in_silence(codes):
    result = json.loads((ROOT / "tests/stored/format-2/solution/result.json").read_text("utf-8"))
    stored = result["settings"]["tuning"]
    assert Tuning(**stored).paper.rounds == stored["paper"]["rounds"]
    assert codes() == []


def test_a_retired_key_at_another_value_is_warned_of_once_and_changes_nothing(codes, monkeypatch):
    monkeypatch.setitem(retired._RELEASED, "paper.gone.key", 2)
    assert tuned("paper.gone.key", 2) == Tuning() and codes() == []
    assert tuned("paper.gone.key", 3) == tuned("paper.gone.key", 4) == Tuning()
    assert codes() == ["setting-retired"]


def test_every_released_key_can_still_be_read_and_set(codes):
    gone = [key for key in retired._RELEASED if not is_current(key)]
    for key in gone:
        assert reduce(getattr, key.split("."), Tuning()) == retired._RELEASED[key]
        nested = reduce(lambda inner, name: {name: inner}, reversed(key.split(".")), 12345)
        assert Tuning(**nested) == Tuning()
    assert codes() == ["setting-retired"] * len(gone)


@pytest.mark.parametrize("key", ["paper.ronuds", "paper.gone.kye", "jiont.priors.pace_sd"])
def test_a_mistyped_key_is_refused(key, monkeypatch):
    monkeypatch.setitem(retired._RELEASED, "paper.gone.key", 2)
    with pytest.raises(InputError, match="unknown key"):
        tuned(key, 2)
