"""Time this code beside the last release, its floors and its peers; write results/benchmark.md.

It needs the `dev` extra, Linux, two cores, and an otherwise idle machine. Sionna RT is timed too if
it is installed; see `sionna_check`.
"""

import argparse
import os
import platform
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from threadpoolctl import threadpool_limits

from experiments import peers, release, scale, stages
from experiments.output import write_page


def first_walk(witraj: Path) -> list[Path]:
    """The three logs of the first walk."""
    for first in sorted(witraj.resolve().rglob("*-1")):
        return [first.with_name(f"{first.name[:-1]}{m}") for m in (1, 2, 3)]
    raise SystemExit(f"{witraj} holds no log of WiTraj")


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(": ")[2] for line in lines if "model name" in line)
    model = next(models, platform.machine())
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(witraj: Path, released: Path, hour: bool) -> None:
    walk = first_walk(witraj)
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        pair = release.Pair(released.resolve(), folder)
        # What runs in this process comes first, as it is the likeliest to break.
        rates = stages.Rates.measure()
        trials = [r for one in ("circle", "rooms", "boards") for r in stages.by_stage(one, rates)]
        others = [*peers.reading(walk[0], folder), *peers.static_paths()]
        boards = scale.eight_boards(folder)
        two_workers, trial_s = scale.workers()
        sizes = [two_workers, *scale.bookkeeping(trial_s, folder), boards]
        sizes += scale.long_logs(folder) if hour else []
        site = scale.simulated_site("circle", {"radio.packet_rate_hz": 1000}, folder / "live")
        targets = [release.first_sweep(pair), *release.solve_command(pair, walk)]
        targets += [release.trial(pair, scenario) for scenario in ("circle", "rooms")]
        targets += [release.tracking(pair, site)]
    write_page(
        "benchmark",
        "Speed and memory",
        "python -m experiments.benchmark --witraj PATH --released PATH" + " --hour" * hour,
        f"{_machine()}. A ratio is their figure over ours, so a larger one is better.",
        "## Beside the last release",
        "Each commit runs its own defaults and scenarios. Commands are timed by the clock, with "
        "start-up and report, and may use both cores. A first run has no compiled kernels yet. "
        "`track` reads one simulated lap at 1,000 packets/s.",
        pd.DataFrame(targets),
        "## A trial by stage",
        "Processor time, as the mean of four trials. A floor is a lower bound, at the "
        f"{rates.flop_per_s / 1e9:.0f} GFLOP/s of a matrix product in single precision and the "
        f"{rates.byte_per_s / 1e9:.0f} GB/s of a copy of 4 MB, both measured in this run.",
        pd.DataFrame(trials),
        "Each floor counts the stage's matrix products, and beside them:",
        "\n".join(f"- {key}: {text}." for key, text in stages.STAGES.items() if text),
        "## Beside peers",
        "Processor time. The Intel 5300's CSI and the paths are checked against the peer's. "
        "[The readers' page](readers.md) has the other formats.",
        pd.DataFrame(others),
        "## Scale",
        "Bookkeeping is what each further trial adds to a sweep of empty trials on two workers; a "
        "ratio of 33 is 3% of a sweep's time.",
        pd.DataFrame(sizes),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    witraj = "a clone of github.com/Soccerene/WiTraj, or part of one"
    parser.add_argument("--witraj", type=Path, required=True, help=witraj)
    parser.add_argument("--released", type=Path, required=True, help="a checkout of c8eac3e")
    parser.add_argument("--hour", action="store_true", help="also solve an hour of logs (1 GB)")
    main(**vars(parser.parse_args()))
