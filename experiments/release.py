"""The benchmark's rows that set this code beside the last release, each in processes of its own.

Only the command line and the public API are used, since the two differ within.
"""

from collections.abc import Iterator
from pathlib import Path

from experiments.timing import ROOT, Finished, Line, faster, python
from wislat_sim.files.dataset import RecordedSite

BESIDE = "commit c8eac3e"
#: Prints the least processor time of two calls, once another has loaded or compiled its kernels.
_WARM = """
import time, timeit, wislat_sim
wislat_sim.{first}
print(min(timeit.repeat(lambda: wislat_sim.{second}, "gc.enable()", time.process_time, 2, 1)))
"""


class Pair:
    """Runs the same thing with our code and then with the release's, each with its own cache."""

    def __init__(self, released: Path, folder: Path) -> None:
        if not (released / "wislat_sim/__init__.py").is_file():
            raise SystemExit(f"{released} holds no wislat_sim")
        self._checkouts = {"ours": ROOT, "theirs": released}
        self._folder = folder

    def run(self, cache: str, *words: object) -> Iterator[Finished]:
        """A cache is empty when it is first named. A last word `--out` gets a folder."""
        for name, checkout in self._checkouts.items():
            place = self._folder / f"{name}-{cache}"
            out = [place / "out"] * (words[-1] == "--out")
            yield python(*words, *out, folder=checkout, NUMBA_CACHE_DIR=str(place / "cache"))

    def warm_s(self, cache: str, first: str, second: str) -> list[float]:
        """Our and their processor time for the second of two calls of the API.

        They take two turns each, so that a busy spell of the machine cannot fall on one alone.
        """
        code = _WARM.format(first=first, second=second)
        turns = [[float(one.printed) for one in self.run(cache, "-c", code)] for _ in range(2)]
        return list(map(min, *turns))


def solve_command(pair: Pair, walk: list[Path], repeats: int = 3) -> Iterator[Line]:
    words = ("-m", "wislat_sim", "solve", *walk, "--out")
    ours, theirs = pair.run("solve", *words)
    yield faster("solve of a real walk, first run", BESIDE, ours.clock_s, theirs.clock_s, 2)
    ours, theirs = map(min, zip(*(pair.run("solve", *words) for _ in range(repeats))))
    yield faster("solve of a real walk, later", BESIDE, ours.clock_s, theirs.clock_s, 1.7)
    yield faster("the same, processor time", BESIDE, ours.processor_s, theirs.processor_s)


def first_sweep(pair: Pair, *options: object) -> Line:
    words = ("-m", "wislat_sim", "sweep", "scenarios/circle.yaml", *options, "--out")
    ours, theirs = pair.run("sweep", *words)
    return faster("the README's sweep, first run", BESIDE, ours.clock_s, theirs.clock_s, 2)


def trial(pair: Pair, scenario: str, trials: int = 6) -> Line:
    call = f"sweep({scenario!r}, methods=['joint'], jobs=1, trials={{}})"
    ours_s, theirs_s = pair.warm_s("sweep", call.format(1), call.format(trials))
    work = f"a trial of {scenario} with joint, processor time"
    return faster(work, BESIDE, ours_s / trials, theirs_s / trials, 3)


def tracking(pair: Pair, site: RecordedSite) -> Line:
    logs = [str(log) for log in site.walks[0].logs]
    call = f"track({logs!r}, receivers_m={site.receivers_m!r})"
    work = f"track on {len(logs)} Intel logs, processor time"
    return faster(work, BESIDE, *pair.warm_s("sweep", call, call), 2)
