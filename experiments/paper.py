"""Redraw the paper's figures from our simulation, into results/paper-study.md.

The paper's protocol is three shapes, three walkers and five repeats, on one layout.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.output import write_page
from wislat_sim import Doppler, Estimate, load_scenario
from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Truth
from wislat_sim.detectors import detect
from wislat_sim.evaluation.score import METRICS, Score, score, within
from wislat_sim.files.tuning import Tuning
from wislat_sim.report.curves import PALETTE
from wislat_sim.report.page import Plot
from wislat_sim.runs.methods import Method
from wislat_sim.simulation.channel import capture, model_doppler
from wislat_sim.simulation.scenario import Scene, draw_scene
from wislat_sim.simulation.scenario.schema import DopplerOnly
from wislat_sim.slat.paper.alternation import alternate, alternate_as_printed
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.solve import coarse_search

SHAPES = ("circle", "square", "triangle")
WALKERS = 3
REPEATS = 5
WALKS = REPEATS * WALKERS * len(SHAPES)
DETECTORS = {
    "paper": "the paper's detector",
    "ridge": "our ridge detector",
    "learned": "our learned detector",
}
CANDIDATES = (256, 1024, 4096, 16384, 65536)
#: The first walks, which the study of candidates and that of layouts use.
CANDIDATE_WALKS = 12
LAYOUT_WALKS = WALKERS * len(SHAPES)
LAYOUTS = 4
#: Medians of track and receivers, and the averaged receivers' mean, in the paper's Section V-B.
PUBLISHED_M = {"coarse": np.array([1.02, 1.30]), "paper": np.array([0.68, 1.07])}
PUBLISHED_AVERAGED_M = 0.45

TUNING = Tuning()
SECOND_STAGES = {"paper_printed": alternate_as_printed, "paper": alternate}
#: `coarse` is wide, so that it shows under a second stage that has not moved.
STYLES: dict[str, dict[str, Any]] = {
    "coarse": {"color": PALETTE[3], "linewidth": 3.5},
    "paper_printed": {"color": PALETTE[4], "linewidth": 1.2},
    "paper": {"color": PALETTE[2], "linewidth": 1.5},
    "joint": {"color": PALETTE[0], "linewidth": 1.5},
}
NAMES = {"track": "Track", "receiver": "Receiver"}

Part = str | pd.DataFrame | Plot
#: Medians (candidates, 2), by the kind of search and the method.
Curves = dict[tuple[str, str], Array]


@dataclass(frozen=True, eq=False)
class Walk:
    """One simulated walk, as one detector saw it."""

    scene: Scene
    truth: Truth
    doppler: Doppler
    first_packet_s: float = 0.0

    def cost(self, **settings: Any) -> PaperCost:
        return PaperCost(self.doppler, self.scene.known(), TUNING.paper.model_copy(update=settings))


@dataclass(frozen=True, eq=False)
class Answers:
    """One method's estimates of some walks, and their scores."""

    estimates: list[Estimate]
    scores: list[Score]

    @classmethod
    def of(cls, walks: Sequence[Walk], estimates: list[Estimate]) -> "Answers":
        pairs = zip(estimates, walks, strict=True)
        return cls(estimates, [score(one, walk.truth, walk.scene.known()) for one, walk in pairs])

    def of_shape(self, shape: int) -> "Answers":
        own = slice(shape, None, len(SHAPES))
        return Answers(self.estimates[own], self.scores[own])

    def errors_m(self, metric: str, walks: int | None = None) -> Array:
        return np.concatenate([one.errors_m(metric) for one in self.scores[:walks]])

    def percentiles_m(self, percent: float = 50, walks: int | None = None) -> Array:
        """(2,) of track and receivers, pooled over the first walks or all of them."""
        return np.array([np.percentile(self.errors_m(m, walks), percent) for m in METRICS])


Methods = dict[str, Answers]


def protocol_scenes(count: int, layout: int = 0) -> list[Scene]:
    """The first walks of the protocol. The shape changes fastest, then the walker."""
    settings = {"walk.shape": list(SHAPES), "walk.walkers": WALKERS, "walks_per_layout": WALKS}
    scenario = load_scenario("circle", settings)
    return [draw_scene(scenario, layout * WALKS + index) for index in range(count)]


def observe(scenes: Sequence[Scene], detectors: Sequence[str]) -> dict[str, list[Walk]]:
    """The same logs through each detector."""
    walks: dict[str, list[Walk]] = {name: [] for name in detectors}
    for scene in scenes:
        recorded, first_packet_s = capture(scene)
        for name in detectors:
            doppler = detect(recorded, name)
            truth = within(scene.truth(first_packet_s), doppler.time_s, name)
            walks[name].append(Walk(scene, truth, doppler, first_packet_s))
    return walks


def search(walks: Sequence[Walk], **settings: Any) -> list[Array]:
    """Each walk's coarse scene, from which any number of second stages can start."""
    return [coarse_search(walk.cost(**settings)) for walk in walks]


def finish(walks: Sequence[Walk], found_m: list[Array], method: str, **settings: Any) -> Answers:
    """What `coarse`, `paper_printed` or `paper` answers, given the coarse scenes."""
    estimates = []
    for walk, scene_m in zip(walks, found_m, strict=True):
        cost = walk.cost(**settings)
        end = (scene_m, "searched") if method == "coarse" else SECOND_STAGES[method](cost, scene_m)
        estimates.append(cost.estimate(*end))
    return Answers.of(walks, estimates)


def stages(walks: Sequence[Walk], found_m: list[Array]) -> Methods:
    return {method: finish(walks, found_m, method) for method in ("coarse", *SECOND_STAGES)}


def all_methods(walks: Sequence[Walk], found_m: list[Array]) -> Methods:
    dopplers = [walk.doppler for walk in walks]
    knowns = [walk.scene.known() for walk in walks]
    methods = stages(walks, found_m)

    def combined(name: str) -> Answers:
        alone = methods[Method(name).base.name].estimates
        return Answers.of(walks, Method(name).combine(dopplers, knowns, alone, TUNING))

    methods["averaged"] = combined("averaged")
    joint = [Method("joint").solve(*given, TUNING) for given in zip(dopplers, knowns)]
    methods["joint"] = Answers.of(walks, joint)
    methods["pooled"] = combined("pooled")
    return methods


def _pair(values_m: Array) -> str:
    return " / ".join(f"{value:.2f}" for value in values_m)


def _change(before_m: Array, after_m: Array) -> str:
    return " / ".join(f"{round(100 * share):+d}%" for share in after_m / before_m - 1)


def _rows(methods: Methods, **labels: str) -> list[dict[str, str]]:
    coarse_m = methods["coarse"].percentiles_m()
    return [
        labels
        | {
            "method": method,
            "median (m)": _pair(answers.percentiles_m()),
            "change from coarse": _change(coarse_m, answers.percentiles_m()) * (method != "coarse"),
            "p90 (m)": _pair(answers.percentiles_m(90)),
        }
        for method, answers in methods.items()
    ]


def _legend(figure: Figure, columns: int = 6) -> None:
    """One entry for each label in any panel."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )


def _devices(axes: Axes, scene: Scene, title: str) -> None:
    axes.plot(0, 0, "k^", markersize=8, label="AP")
    axes.plot(*scene.receivers_m.T, "ks", fillstyle="none", markersize=9, label="true receiver")
    for number, place_m in enumerate(scene.receivers_m, 1):
        axes.annotate(str(number), place_m, (7, 6), textcoords="offset points")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=title, aspect="equal")
    axes.label_outer()


def _receivers(axes: Axes, one: Score, colour: str, label: str = "") -> None:
    """Each estimate, tied to its true place."""
    for x, y, true_x, true_y, _ in one.receiver:
        axes.plot([x, true_x], [y, true_y], color=colour, linewidth=0.8)
    axes.plot(*one.receiver[:, :2].T, "D", color=colour, markersize=5, label=label)


def draw_setup(figure: Figure, scenes: Sequence[Scene]) -> None:
    axes = figure.subplots()
    for wall_m in scenes[0].layout.plan.walls_m - scenes[0].layout.ap_m[:2]:
        axes.plot(*wall_m.T, color="#8c6d5a", linewidth=3, label="wall")
    layout = scenes[0].layout
    furniture_m = (layout.clutter_m - layout.ap_m)[:, :2]
    axes.plot(*furniture_m.T, "x", color="grey", label="furniture")
    for shape, scene, colour in zip(SHAPES, scenes, PALETTE):
        axes.plot(*(scene.marked_m - layout.ap_m[:2]).T, color=colour, label=shape)
    _devices(axes, scenes[0], "Simulated set-up")
    _legend(figure, 4)


def draw_spectrogram(figure: Figure, walk: Walk) -> None:
    """The first receiver's, with the paper's detector."""
    doppler = walk.doppler
    assert doppler.spectrogram is not None
    axes = figure.subplots()
    power_db = 10 * np.log10(np.maximum(doppler.spectrogram.power[:, 0].T, 1))
    frequency_hz = doppler.spectrogram.frequency_hz
    mesh = axes.pcolormesh(doppler.time_s, frequency_hz, power_db, cmap="Blues")
    figure.colorbar(mesh, label="Power over noise (dB)")
    exact = model_doppler(walk.scene, DopplerOnly(noise_hz=0))
    axes.plot(exact.time_s - walk.first_packet_s, exact.hz[:, 0], "k--", label="true, of the chest")
    peak_hz = doppler.hz[:, 0]
    axes.plot(doppler.time_s, peak_hz, ".", color=PALETTE[1], ms=4, label=DETECTORS["paper"])
    fold_hz = walk.scene.scenario.radio.packet_rate_hz / 2
    axes.set(xlabel="Time (s)", ylabel="Doppler (Hz)", ylim=(-fold_hz, fold_hz))
    axes.set_title(f"Simulated {SHAPES[0]}, receiver 1")
    _legend(figure)


def draw_examples(figure: Figure, scene: Scene, results: dict[str, Methods]) -> None:
    """Of each shape and detector, the walk whose track error under `paper` is the median one."""
    figure.set_layout_engine("compressed")
    grid = figure.subplots(len(results), len(SHAPES), sharex=True, sharey=True)
    for panels, (detector, methods) in zip(grid, results.items()):
        scores = methods["paper"].scores
        for first, (axes, shape) in enumerate(zip(panels, SHAPES)):
            own = range(first, len(scores), len(SHAPES))
            index = own[np.argsort([scores[k].median_m("track") for k in own])[len(own) // 2]]
            axes.plot(*scores[index].track[:, 2:4].T, "k--", linewidth=1.2, label="true track")
            for method in ("coarse", "paper"):
                one = methods[method].scores[index]
                axes.plot(*one.track[:, :2].T, label=method, **STYLES[method])
                _receivers(axes, one, STYLES[method]["color"], f"receiver by {method}")
            _devices(axes, scene, f"Simulated {shape},\n{DETECTORS[detector]}")
    _legend(figure, 4)


def draw_cdfs(figure: Figure, results: dict[str, Methods]) -> None:
    shares = np.linspace(0, 1, 201)
    grid = figure.subplots(len(METRICS), len(results), sharex="row", sharey=True)
    for row, (metric, panels) in enumerate(zip(METRICS, grid)):
        for axes, (detector, methods) in zip(panels, results.items()):
            for method, style in STYLES.items():
                errors_m = np.quantile(methods[method].errors_m(metric), shares)
                axes.plot(errors_m, shares, label=method, **style)
            for method, medians_m in PUBLISHED_M.items():
                label = f"published median, {method}"
                axes.plot(medians_m[row], 0.5, "o", mec="k", label=label, **STYLES[method])
            axes.set_xlabel(f"{NAMES[metric]} error (m)")
            axes.set_title(f"Simulated, {DETECTORS[detector]}" * (row == 0))
        widest_m = max(methods["coarse"].percentiles_m(95)[row] for methods in results.values())
        panels[0].set(xlim=(0, 1.1 * max(widest_m, PUBLISHED_M["coarse"][row])), ylim=(0, 1))
        panels[0].set_ylabel("Share of errors below")
    _legend(figure)


def draw_averages(figure: Figure, scene: Scene, results: dict[str, Methods]) -> None:
    figure.set_layout_engine("compressed")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True)
    for axes, (detector, methods) in zip(panels, results.items()):
        singles_m = np.array([one.receiver[:, :2] for one in methods["paper"].scores])
        for places_m, colour in zip(singles_m.transpose(1, 2, 0), PALETTE):
            axes.plot(*places_m, ".", color=colour, alpha=0.6)
        _receivers(axes, methods["averaged"].scores[0], "black", "averaged")
        _devices(axes, scene, f"Simulated, {DETECTORS[detector]}")
    label = "one walk by paper, coloured by receiver"
    panels[0].add_line(Line2D([], [], marker=".", linestyle="", color="grey", label=label))
    _legend(figure)


def draw_candidates(figure: Figure, studies: dict[str, Curves]) -> None:
    grid = figure.subplots(len(METRICS), len(studies), sharex=True, sharey="row")
    for row, (metric, panels) in enumerate(zip(METRICS, grid)):
        for axes, (detector, curves) in zip(panels, studies.items()):
            for (kind, method), medians_m in curves.items():
                line = "o-" if kind == "refined" else "s--"
                label = f"{method}, {kind}"
                axes.plot(CANDIDATES, medians_m[:, row], line, label=label, **STYLES[method])
            axes.set_xscale("log", base=2)
            axes.set_xticks(CANDIDATES, [f"{count:,}" for count in CANDIDATES])
            axes.set(xlabel="Candidates", ylabel=f"{NAMES[metric]} median (m)")
            axes.set_title(f"Simulated, {DETECTORS[detector]}" * (row == 0))
            axes.label_outer()
        panels[0].set_ylim(0, 1.05 * panels[0].get_ylim()[1])
    _legend(figure)


def medians_section(walks: Sequence[Walk], results: dict[str, Methods]) -> list[Part]:
    """`walks` are those of the paper's detector."""
    source = "Doppler"
    rows = [
        {source: "published, real", "method": method, "median (m)": _pair(medians_m)}
        for method, medians_m in PUBLISHED_M.items()
    ]
    rows[-1]["change from coarse"] = _change(*PUBLISHED_M.values())
    fixed = stages(walks, search(walks, refinements=()))
    rows += _rows(fixed, **{source: f"simulated, {DETECTORS['paper']}, one fixed set"})
    for detector, methods in results.items():
        rows += _rows(methods, **{source: f"simulated, {DETECTORS[detector]}"})
    return [
        "## The medians",
        f"The paper searches one fixed set of candidates; ours has {TUNING.paper.candidates:,}. "
        "Rows that do not say so go on to refine the best candidates, as `coarse` does by "
        "default. `paper_printed` is the second stage as printed, `paper` is our form of it, and "
        "`averaged` is the mean of its receivers. `joint` and `pooled` are not the paper's.",
        pd.DataFrame(rows).fillna(""),
    ]


def figures_section(walks: Sequence[Walk], results: dict[str, Methods]) -> list[Part]:
    """`walks` are those of the paper's detector."""
    scenes = [walk.scene for walk in walks]
    setup = partial(draw_setup, scenes=scenes)
    spectrogram = partial(draw_spectrogram, walk=walks[0])
    examples = partial(draw_examples, scene=scenes[0], results=results)
    cdfs = partial(draw_cdfs, results=results)
    averages = partial(draw_averages, scene=scenes[0], results=results)
    means = [("published, real", f"{PUBLISHED_AVERAGED_M:.2f}", "")]
    means += [
        (
            f"simulated, {DETECTORS[detector]}",
            *(
                f"{methods[name].errors_m('receiver').mean():.2f}"
                for name in ("averaged", "pooled")
            ),
        )
        for detector, methods in results.items()
    ]
    return [
        "## The set-up (Fig. 5)",
        Plot("paper-setup", "The room, the devices and the marked paths", setup, (5.4, 5.6)),
        "## A spectrogram (Fig. 2)",
        "The shading sums all subcarriers and antenna pairs; the paper's detector reads one of "
        "each, and gives nothing while the line of sight is blocked.",
        Plot("paper-spectrogram", "A spectrogram and its peaks", spectrogram, (7.5, 3.8)),
        "## Three walks (Fig. 6a–c)",
        "Of each shape and detector, the walk with the median track error under `paper`.",
        Plot("paper-examples", "Both stages beside the truth", examples, (10.0, 10.5)),
        "## The errors' distributions (Fig. 6d, e)",
        Plot("paper-study", "Error CDFs by detector", cdfs, (11.0, 6.4)),
        "## Receivers averaged over the walks (Fig. 7)",
        Plot("paper-averaged", "Each walk's receivers, and their mean", averages, (11.0, 4.0)),
        pd.DataFrame(means, columns=["Doppler", "averaged: mean (m)", "pooled: mean (m)"]),
    ]


def candidate_curves(walks: Sequence[Walk]) -> Curves:
    curves = {}
    for kind, settings in {"one fixed set": {"refinements": ()}, "refined": {}}.items():
        searches = [search(walks, candidates=count, **settings) for count in CANDIDATES]
        for method in ("coarse", "paper"):
            answers = [finish(walks, found_m, method) for found_m in searches]
            curves[kind, method] = np.array([one.percentiles_m() for one in answers])
    return curves


def candidates_section(walks: dict[str, list[Walk]], count: int) -> list[Part]:
    studies = {name: candidate_curves(walks[name][:count]) for name in ("paper", "ridge")}
    rows = [
        {"Doppler": f"simulated, {DETECTORS[detector]}", "candidates": candidates}
        | {f"{method}, {kind}": _pair(values[k]) for (kind, method), values in curves.items()}
        for detector, curves in studies.items()
        for k, candidates in enumerate(CANDIDATES)
    ]
    plot = partial(draw_candidates, studies=studies)
    added = len(TUNING.paper.refinements) * TUNING.paper.kept * TUNING.paper.neighbours
    return [
        "## Both stages against the number of candidates",
        f"Medians in metres over the first {count} walks. The paper does not say how many "
        f"candidates it used. Refining adds up to {added:,} more.",
        Plot("paper-candidates", "Error against the number of candidates", plot, (9.5, 6.2)),
        pd.DataFrame(rows),
    ]


def exact_section(scenes: Sequence[Scene]) -> list[Part]:
    errors = DopplerOnly(noise_hz=0)
    walks = [Walk(scene, scene.truth(), model_doppler(scene, errors)) for scene in scenes]
    methods = stages(walks, search(walks))
    by_shape = [
        {"shape": shape}
        | {name: _pair(one.of_shape(k).percentiles_m()) for name, one in methods.items()}
        for k, shape in enumerate(SHAPES)
    ]
    return [
        "## Noise-free Doppler",
        "The same walks with the chest's exact Doppler, and no radio or detector.",
        pd.DataFrame(_rows(methods)),
        "Medians in metres by shape:",
        pd.DataFrame(by_shape),
    ]


def tether_section(
    walks: dict[str, list[Walk]], found_m: dict[str, list[Array]], results: dict[str, Methods]
) -> list[Part]:
    default = TUNING.paper.tether
    rows = []
    for detector, methods in results.items():
        tethered = partial(finish, walks[detector], found_m[detector], "paper")
        columns = {
            "no tether": tethered(tether=0),
            f"tether {default:g} (default)": methods["paper"],
            f"tether {4 * default:g}": tethered(tether=4 * default),
            "coarse": methods["coarse"],
        }
        cells = {name: _pair(answers.percentiles_m()) for name, answers in columns.items()}
        rows.append({"Doppler": f"simulated, {DETECTORS[detector]}"} | cells)
    return [
        "## The tether",
        "Medians of `paper` in metres. Without a tether it descends the paper's own cost; the "
        "firmer the tether, the nearer it stays to `coarse`.",
        pd.DataFrame(rows),
    ]


def layouts_section(first: Methods, count: int) -> list[Part]:
    medians_m = {method: [first[method].percentiles_m(walks=count)] for method in PUBLISHED_M}
    for layout in range(1, LAYOUTS):
        walks = observe(protocol_scenes(count, layout), ["paper"])["paper"]
        found_m = search(walks)
        for method, found in medians_m.items():
            found.append(finish(walks, found_m, method).percentiles_m())
    table = {"layout": ["1 (above)", *map(str, range(2, LAYOUTS + 1))]}
    table |= {method: [_pair(one) for one in found] for method, found in medians_m.items()}
    table["change"] = list(map(_change, *medians_m.values()))
    return [
        "## Other layouts",
        f"Medians in metres over {count} walks on each layout, with {DETECTORS['paper']}. Those "
        f"of `paper` run from {_pair(np.min(medians_m['paper'], axis=0))} to "
        f"{_pair(np.max(medians_m['paper'], axis=0))}, through the layout and through chance.",
        pd.DataFrame(table),
    ]


def main(trials: int) -> None:
    scenes = protocol_scenes(trials)
    walks = observe(scenes, list(DETECTORS))
    found_m = {detector: search(own) for detector, own in walks.items()}
    results = {detector: all_methods(own, found_m[detector]) for detector, own in walks.items()}
    radio = scenes[0].scenario.radio
    write_page(
        "paper-study",
        "The paper's study, simulated",
        "python -m experiments.paper" + f" --trials {trials}" * (trials != WALKS),
        f"{trials} walks of the paper's protocol ({len(SHAPES)} shapes, {WALKERS} walkers, "
        f"{REPEATS} repeats), on one layout of {len(scenes[0].receivers_m)} receivers, at "
        f"{radio.carrier_ghz:g} GHz and {radio.packet_rate_hz:g} packets/s. **All of ours is "
        "simulated**: we do not have the paper's recordings, so room, layout and walkers differ "
        "from its own, and a lower error here does not show a better method. Each pair of "
        "figures is track / receivers, after turning or mirroring about the AP. "
        "[The manual](../docs/paper.md) lists where we depart from the paper.",
        *medians_section(walks["paper"], results),
        *figures_section(walks["paper"], results),
        *candidates_section(walks, min(trials, CANDIDATE_WALKS)),
        *exact_section(scenes),
        *tether_section(walks, found_m, results),
        *layouts_section(results["paper"], min(trials, LAYOUT_WALKS)),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=WALKS, help="fewer walks, for a quick look")
    arguments = parser.parse_args()
    if not len(SHAPES) <= arguments.trials <= WALKS:
        parser.error(f"--trials must be from {len(SHAPES)} to {WALKS}")
    main(arguments.trials)
