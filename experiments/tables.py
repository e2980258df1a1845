"""Rows of the accuracy tables, from runs that are kept in out/results."""

from pathlib import Path
from typing import Any

import pandas as pd

import wislat_sim
from experiments.output import side_by_side
from wislat_sim.runs.store import open_store
from wislat_sim.runs.study import Row

RUNS = Path("out/results")
PAIRS = "Each figure is track / receivers."
NO_LAYOUT_PRIOR = {"tuning.joint.priors.layout": 0}


def stored(run: str, method: str) -> list[Row]:
    with open_store(RUNS / run, write=False) as store:
        return list(store.rows(0, method, 10**6))


def swept(run: str, scenario: str, labels: dict[str, object], **options: Any) -> list[dict]:
    """A row per method, for a scenario."""
    return side_by_side(wislat_sim.sweep(scenario, out=RUNS / run, **options), **labels)


def evaluated(dataset: Path, methods: list[str], layout: bool = True, **options: Any) -> list[dict]:
    """A row per method, for a dataset. Without `layout`, the prior on the layout is off."""
    labels = {
        "detector": options.get("detector", "learned"),
        "given": ", ".join(options.get("given", ["nothing"])),
        "range (m)": str(options.get("max_range_m", "default")),
        "layout prior": "yes" if layout else "no",
    }
    run = "-".join([dataset.parent.name, *labels.values()]).replace(", ", "-")
    settings = None if layout else NO_LAYOUT_PRIOR
    summary = wislat_sim.evaluate(
        dataset, methods=methods, settings=settings, out=RUNS / run, **options
    )
    return side_by_side(summary, **labels)


def by_what_is_given(dataset: Path, **options: Any) -> list[dict]:
    """Blind with and without the prior on the layout, and with each thing given."""
    rows = []
    for layout in (True, False):
        rows += evaluated(dataset, ["joint", "pooled"], layout, **options)
        rows += evaluated(dataset, ["joint"], layout, given=["distance"], **options)
    for given in (["receivers"], ["receivers", "start"]):
        rows += evaluated(dataset, ["joint"], given=given, **options)
    return rows


def table(rows: list[dict]) -> pd.DataFrame:
    """Without the labels that all rows share."""
    frame = pd.DataFrame(rows)
    labels = frame.columns.intersection(["detector", "range (m)"])
    return frame.drop(columns=[name for name in labels if frame[name].nunique() == 1])
