"""The report of a twin: how well it agrees, on what evidence, and what it looks like."""

from functools import partial

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from wislat_sim.core.errors import InputError
from wislat_sim.detectors import detect
from wislat_sim.report import maps, signals
from wislat_sim.report.page import Plot, Section
from wislat_sim.report.style import BLUE, ORANGE
from wislat_sim.report.tables import TextTable
from wislat_sim.runs.recordings import read_capture
from wislat_sim.runs.trials import RecordedTrial
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene
from wislat_sim.studies.twin.fit import AGREEMENT, TwinFit

_COLOURS = {"held out": ORANGE, "fitted": BLUE}
_FARTHEST_RATIO = 4.0


def answer(statistics: pd.DataFrame) -> str:
    """The verdict in one sentence."""
    held = statistics[statistics["use"] == "held out"]["agrees"]
    fitted = statistics[statistics["use"] == "fitted"]["agrees"]
    return (
        f"The twin is within {AGREEMENT:.0%} of the recordings in {held.sum()} of {len(held)} "
        f"held-out statistics, and in {fitted.sum()} of {len(fitted)} fitted ones."
    )


def sections(first: RecordedTrial, scenario: Scenario, fit: TwinFit) -> list[Section]:
    """Of the report. `first` is the recorded walk to show beside the twin's."""
    statistics = fit.statistics
    ratios = Plot(
        "statistics",
        f"Each statistic of the twin over that of the recordings; the band is ±{AGREEMENT:.0%}.",
        partial(_draw_ratios, statistics=statistics),
        (7.0, 6.0),
    )
    scene = draw_scene(scenario, 0)
    paths_m = scenario.walk.paths_m or [scene.marked_m.tolist()]
    walks_m = np.vstack([[*path_m, (np.nan, np.nan)] for path_m in paths_m])
    plan = maps.plan_plot(
        "floor-plan",
        "The twin's devices and walks. The walls are those that scatter as the room does.",
        maps.unpaired(walks_m, scene.layout.receivers_m[:, :2]),
        floor=scene.scenario.drawn_floor,
    )
    return [
        Section(plots=[ratios, plan]),
        Section(
            "Held out: the evidence",
            _statistics_table(statistics, "held out"),
            "The fit never saw these. They come from the same signals as the fitted ones, so they "
            "test the simulator's physics, not another room.",
        ),
        Section(
            "Fitted",
            _statistics_table(statistics, "fitted"),
            "The twin was made to match these, so agreement proves little; a difference is "
            "something that the simulator cannot imitate. They are measured on fresh trials.",
        ),
        Section(
            "Fitted values",
            _values_table(fit.parameters),
            "A range is one standard deviation to either side. A wide one means that the signals "
            "say little of that value, or that another value can stand in for it.",
        ),
        Section("One walk, recorded and simulated", plots=_spectrograms(first, scene)),
    ]


def _statistics_table(statistics: pd.DataFrame, use: str) -> TextTable:
    rows = statistics[statistics["use"] == use]
    headings = {"label": "Statistic", "recorded": "Recorded", "twin": "Twin"}
    headings |= {"ratio": "Twin over recorded", "agrees": ""}
    return TextTable.of(rows.assign(agrees=np.where(rows["agrees"], "agrees", "DIFFERS")), headings)


def _values_table(parameters: pd.DataFrame) -> TextTable:
    ends = zip(parameters["low"], parameters["high"])
    shown = {
        "What": parameters["label"],
        "Key": [key if "." in key else "" for key in parameters["key"]],
        "Value": [str(value).lower() for value in parameters["value"]],
        "Range": [f"{low:g} to {high:g}" if high >= low else "" for low, high in ends],
        "": np.where(parameters["at_bound"], "at a bound", ""),
    }
    return TextTable.of(shown)


def _draw_ratios(figure: Figure, statistics: pd.DataFrame) -> None:
    axes = figure.subplots()
    ordered = statistics.sort_values("use", ascending=False, kind="stable").reset_index()
    axes.axvspan(1 - AGREEMENT, 1 + AGREEMENT, color="#d9eaf5", zorder=0)
    axes.axvline(1, color="#505b6b", linewidth=0.8)
    ratios = ordered["ratio"].clip(1 / _FARTHEST_RATIO, _FARTHEST_RATIO)
    by_use = {"hue": ordered["use"], "style": ordered["use"], "palette": _COLOURS}
    sns.scatterplot(x=ratios, y=ordered.index, s=60, clip_on=False, ax=axes, **by_use)
    axes.set(xscale="log", xlim=(1 / _FARTHEST_RATIO, _FARTHEST_RATIO), xlabel="Twin over recorded")
    axes.set_xticks([0.25, 0.5, 1, 2, 4], labels=["≤¼", "½", "1", "2", "≥4"])
    axes.minorticks_off()
    axes.set_yticks(ordered.index, labels=[text.split(" (")[0] for text in ordered["label"]])
    axes.set_ylabel("")
    axes.invert_yaxis()
    sns.move_legend(axes, "lower right", bbox_to_anchor=(1, 1), ncols=2, title=None, frameon=False)


def _spectrograms(trial: RecordedTrial, scene: Scene) -> list[Plot]:
    """The first walk and the twin's. Signals too poor to detect in have no spectrogram."""
    walk = trial.walk
    try:
        recorded = detect(read_capture(walk.logs, **trial.dataset.reading(walk)), "ridge")
        simulated = detect(capture(scene)[0], "ridge")
    except InputError:
        return []
    return [
        signals.doppler_plot("recorded", f"Recorded: {walk.name}.", recorded),
        signals.doppler_plot("simulated", "The twin's first trial.", simulated),
    ]
