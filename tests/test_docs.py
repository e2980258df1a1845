import re
import shlex
from pathlib import Path

import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.core.errors import CODES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: Its commands need a broker, and are run in tracking/test_zones.py.
FLOOR_PAGE = ROOT / "docs/floor-plans.md"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_commands(page, cli, monkeypatch, replaced):
    """Run a page's commands with some of their words replaced, and give the last one's output."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers take longer to start than the trials
    output = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        for old, new in replaced.items():
            line = line.replace(old, new)
        words = [
            each
            for word in shlex.split(line)
            for each in (sorted(Path().glob(word)) if "*" in word else [word])
        ]
        status, output, error = cli(*words[1:])
        assert status == 0 and "failed" not in error, line
    return output


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "(?:sh|python)") and page != FLOOR_PAGE],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, cli, no_plots, monkeypatch):
    """Waiting, for the pace of a walk or for Ctrl-C, is tested with `simulate` and `track`."""
    run_commands(page, cli, monkeypatch, {"--real-time": "--trials 1", "--follow --serve": ""})
    exec("".join(blocks(page, "python")), {"__name__": "example"})


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("results/*.md")]:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_scenario_reference_is_what_init_writes(tmp_path):
    assert blocks(ROOT / "docs/scenarios.md", "yaml") == [
        wislat_sim.init("scenario", tmp_path / "s").read_text("utf-8")
    ]


def test_the_floor_plan_shown_is_the_one_shipped():
    assert blocks(FLOOR_PAGE, "yaml") == [(ROOT / "scenarios/flat-floor.yaml").read_text("utf-8")]


def test_the_table_of_warning_codes_is_complete():
    section = (ROOT / "docs/files.md").read_text(encoding="utf-8").split("## Warning codes")[1]
    assert dict(re.findall(r"^\| `(.+?)` \| (.+) \|$", section, re.MULTILINE)) == CODES


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == wislat_sim.__version__
