"""Writing the tables and figures of results/."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wislat_sim.evaluation.score import METRICS
from wislat_sim.report.page import Plot, render
from wislat_sim.report.tables import TextTable

RESULTS = Path(__file__).parents[1] / "results"


def write_page(name: str, title: str, command: str, *parts: str | pd.DataFrame | Plot) -> None:
    """results/NAME.md, from paragraphs, tables and figures."""
    blocks = [f"# {title}", f"Made by `{command}`."]
    for part in parts:
        if isinstance(part, Plot):
            (RESULTS / f"{part.name}.png").write_bytes(render(part, ["png"])["png"])
            blocks.append(f"![{part.caption}]({part.name}.png)")
        else:
            blocks.append(part if isinstance(part, str) else TextTable.of(part).markdown().rstrip())
    (RESULTS / f"{name}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    print(f"Wrote results/{name}.md", flush=True)


def by_metric(name: str, caption: str, draw: Any, **arguments: Any) -> Plot:
    """A figure with a panel for the track and one for the receivers."""

    def panels(figure: Figure) -> None:
        for part, metric in zip(figure.subfigures(1, len(METRICS)), METRICS):
            draw(metric=metric, ax=part.subplots(), **arguments)

    return Plot(name, caption, panels, (9.0, 3.5))


def _pair(values: pd.Series, estimated: pd.Series) -> str:
    """Given receivers have no error to show."""
    return " / ".join(f"{value:.2f}" for value in values[estimated].dropna())


def side_by_side(summary: pd.DataFrame, **labels: object) -> list[dict[str, object]]:
    """A row per method, each figure as "track / receivers"."""
    columns = {
        "p50_m": "median (m)",
        "p90_m": "p90 (m)",
        "coverage95": "within 95% radius",
        "radius_ratio": "radius / error",
    }
    return [
        {**labels, "method": method}
        | {name: _pair(rows[key], rows["p90_m"] > 0) for key, name in columns.items()}
        | {"failed": f"{rows['failed'].max()} of {rows['trials'].max()}"}
        for method, rows in summary.groupby("method", sort=False)
    ]
