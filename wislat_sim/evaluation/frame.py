"""How a truth file's clock and coordinates map to ours, as the dataset's `truth_` keys say."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.files.dataset import TruthKeys


@dataclass(frozen=True, eq=False)
class Frame:
    """t = t' - offset and p = (p' - origin) @ matrix, from the file's t' and p' in s and m."""

    offset_s: float
    origin_m: Array
    axes: tuple[str, str]
    turn_deg: float

    @classmethod
    def of(cls, keys: TruthKeys) -> "Frame":
        origin_m = np.r_[keys.truth_origin_m or (0.0, 0.0), 0.0][:3]
        axes = keys.truth_axes or ("x", "y")
        return cls(keys.truth_offset_s or 0.0, origin_m, axes, keys.truth_turn_deg or 0.0)

    @property
    def matrix(self) -> Array:
        """(3, 2) picks the two axes, and then turns anticlockwise."""
        picked = np.zeros((3, 2))
        for k, axis in enumerate(self.axes):
            picked["xyz".index(axis[-1]), k] = -1 if axis.startswith("-") else 1
        cos = np.cos(np.radians(self.turn_deg))
        sin = np.sin(np.radians(self.turn_deg))
        return picked @ np.array([[cos, sin], [-sin, cos]])

    def place(self, points_m: Array) -> Array:
        """(..., 2) from the file's points (..., 3)."""
        return np.asarray((points_m - self.origin_m) @ self.matrix)

    def key(self, name: str) -> str:
        """`offset`, `origin`, `axes` or `turn`, as it would stand in a dataset."""
        upright = any("z" in axis for axis in self.axes)
        origin = ", ".join(_rounded(value, 2) for value in self.origin_m[: 2 + upright])
        return {
            "offset": f"`truth_offset_s: {_rounded(self.offset_s, 2)}`",
            "origin": f"`truth_origin_m: [{origin}]`",
            "axes": f"`truth_axes: [{', '.join(self.axes)}]`",
            "turn": f"`truth_turn_deg: {_rounded((self.turn_deg + 180) % 360 - 180, 0)}`",
        }[name]


def _rounded(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
