import re
import shlex
from pathlib import Path

import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.core.notices import CODES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name) for page in PAGES if blocks(page, "(?:sh|python)")],
)
def test_the_examples_run(page, cli, no_plots, monkeypatch):
    """Waiting, for the pace of a walk or for Ctrl-C, is tested with `simulate` and `track`."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers take longer to start than the trials
    for line in "".join(blocks(page, "sh")).splitlines():
        line = line.replace("--real-time", "--trials 1").replace("--follow --serve", "")
        words = [
            each
            for word in shlex.split(line)
            for each in (sorted(Path().glob(word)) if "*" in word else [word])
        ]
        status, _, error = cli(*words[1:])
        assert status == 0 and "failed" not in error, line
    exec("".join(blocks(page, "python")), {"__name__": "example"})


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("results/*.md")]:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_scenario_reference_is_what_init_writes(tmp_path):
    assert blocks(ROOT / "docs/scenarios.md", "yaml") == [
        wislat_sim.init("scenario", tmp_path / "s").read_text("utf-8")
    ]


def test_the_table_of_warning_codes_is_complete():
    section = (ROOT / "docs/files.md").read_text(encoding="utf-8").split("## Warning codes")[1]
    assert dict(re.findall(r"^\| `(.+?)` \| (.+) \|$", section, re.MULTILINE)) == CODES


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == wislat_sim.__version__
