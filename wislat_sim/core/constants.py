"""Physical constants, limits, and the type of every array."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

LIGHT_SPEED_M_S = 299_792_458.0
DEFAULT_CARRIER_GHZ = 5.24
MAX_RECEIVERS = 32
MAX_DURATION_S = 6 * 3600.0
