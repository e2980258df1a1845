"""What the tracker says of one instant."""

from typing import NamedTuple

SEARCHING = "searching"
WALKING = "walking"
STANDING = "standing"


class Position(NamedTuple):
    """Where the walker is at `t_s`, in the site's frame.

    `state` is "walking", "standing" or "searching"; while searching, the other values are NaN.
    """

    t_s: float
    x_m: float
    y_m: float
    radius95_m: float
    state: str
