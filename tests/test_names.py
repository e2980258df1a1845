"""The package's names, and what its public functions say of themselves."""

import inspect
import re
from collections import Counter

import pytest

import wislat_sim
from tests.scenes import ROOT

FUNCTIONS = [name for name in wislat_sim.__all__ if inspect.isfunction(getattr(wislat_sim, name))]


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in ROOT.glob("wislat_sim/**/*.py"))
    names = Counter(re.findall(r"^class _?(\w+)", "\n".join(sources), re.MULTILINE))
    assert "Doppler" in names
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_every_argument(name):
    function = getattr(wislat_sim, name)
    described = re.findall(r"^    (\w+(?:,\s+\w+)*):", inspect.getdoc(function), re.MULTILINE)
    assert set(inspect.signature(function).parameters) <= set(re.findall(r"\w+", str(described)))
