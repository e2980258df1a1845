import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.scenes import EASY, ROOT, logs_of

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Outside recordings, which the project does not carry."""
    folder = Path(os.environ.get("WISLAT_SHARED", ROOT.parent / "shared"))
    if not (folder / "witraj").is_dir():
        pytest.skip("needs the WiTraj walks and the sample logs; see docs/architecture.md")
    return folder


@pytest.fixture(scope="session")
def walk():
    """The scene of one simulated walk at 400 packets/s, its three logs, and its truth."""
    settings = {**EASY, "walk.truth": "timed", "traffic.backoff_us": 90}
    return logs_of(ROOT / "tests/lap.yaml", settings)


@pytest.fixture
def no_plots(monkeypatch):
    """Reports get empty figure files, since drawing takes most of a small command's time."""
    monkeypatch.setattr("wislat_sim.report.page.render", lambda *_, **__: {"png": b""})


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in an empty folder.

    Gives the exit status, the output and the errors.
    """
    from wislat_sim.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["wislat-sim", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def launch(tmp_path):
    """Start Python processes that are ended when the test is."""
    started = []

    def start(*words, **options):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        started.append(
            subprocess.Popen(
                [sys.executable, *map(str, words)], cwd=tmp_path, env=environment, **options
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
