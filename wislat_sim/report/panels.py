"""Panels within fixed margins, for figures whose labels are known beforehand.

Matplotlib's own layout measures every tick label twice, which takes longer than drawing the figure.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler

#: Room for an axis's label and tick labels, as wide as "−180" or "−2.5", at 11 points.
_LEFT_IN = 0.76
_BELOW_IN = 0.52
_GAP_IN = 0.13
#: Room for one line of a title or legend.
LINE_IN = 0.3
#: Curves over more time than this run together into a block.
_LONGEST_S = 120


def time_axis(doppler: Doppler) -> tuple[slice, str]:
    """The instants to draw, and the axis's label: all, or a long walk's liveliest stretch."""
    duration_s = doppler.time_s[-1] - doppler.time_s[0]
    if duration_s <= 1.5 * _LONGEST_S or np.isnan(doppler.hz).all():
        return slice(None), "Time (s)"
    count = round(_LONGEST_S / doppler.step_s)
    motion = np.cumsum(np.r_[0, np.nansum(np.abs(doppler.hz), axis=1)])
    first = int(np.argmax(motion[count:] - motion[:-count]))
    minutes = f"{_LONGEST_S / 60:.0f} of {duration_s / 60:.0f} min"
    return slice(first, first + count), f"Time (s): {minutes}"


def fixed_panels(
    figure: Figure,
    rows: int = 1,
    columns: int = 1,
    *,
    above_in: float,
    right_in: float = 0.2,
    below_in: float = 0.0,
    **sharing: Any,
) -> Array:
    """(rows, columns) axes that fill a figure, but for their labels and this much room besides."""
    figure.set_layout_engine(None)
    width_in, height_in = figure.get_size_inches()
    inner_width_in = width_in - _LEFT_IN - right_in
    inner_height_in = height_in - _BELOW_IN - below_in - above_in
    margins = {
        "left": _LEFT_IN / width_in,
        "right": 1 - right_in / width_in,
        "bottom": (_BELOW_IN + below_in) / height_in,
        "top": 1 - above_in / height_in,
        "wspace": _GAP_IN * columns / inner_width_in,
        "hspace": _GAP_IN * rows / inner_height_in,
    }
    panels: Array = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **sharing)
    inches = figure.dpi_scale_trans
    for axes in panels.flat:
        left = axes.transAxes + ScaledTranslation(0.22 - _LEFT_IN, 0, inches)
        below = axes.transAxes + ScaledTranslation(0, 0.22 - _BELOW_IN, inches)
        axes.yaxis.set_label_coords(0, 0.5, left)
        axes.xaxis.set_label_coords(0.5, 0, below)
    return panels
