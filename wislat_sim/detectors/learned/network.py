"""The network, in NumPy, and the file that holds its weights.

Dilated convolutions over time and rate find the direct echo in the maps. A softmax over the
rates picks it out, and convolutions over time alone refine its rate and read its excess path.
`training.model` is the same network in PyTorch.
"""

import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.products import gathered_product, sliding_product
from wislat_sim.detectors.learned.features import FEATURE_MAPS, FEATURES, LEVELS, RATES_M_S, SCALARS

FORMAT = 1
SHIPPED = Path(__file__).with_name("weights.npz")
SHIPPED_FOR_ONE_ANTENNA = SHIPPED.with_name("one-antenna.npz")
MAP_CHANNELS = 32
SERIES_CHANNELS = 64
#: (over time, over rate) of each residual 3 × 3 layer, then over time of each residual series
#: layer.
MAP_DILATIONS = ((1, 1), (2, 2), (1, 4), (4, 9), (2, 1), (1, 2))
SERIES_DILATIONS = (1, 2, 4, 8, 1)
#: An answer depends on this many frames on either side.
CONTEXT_FRAMES = sum(time for time, _ in MAP_DILATIONS) + sum(SERIES_DILATIONS)
#: Units of the outputs: a correction to the rate, the excess path, and the deviations of both.
RATE_UNIT_M_S = 0.1
PATH_UNIT_M = 4.0
#: What the network was trained on: each is stored as its lowest and highest value.
ENVELOPE = ("carrier_hz", "span_hz", "packet_rate_hz", "subcarriers")
_MAX_BYTES = 16 * 2**20


def weight_shapes(features: int = FEATURES) -> dict[str, tuple[int, ...]]:
    """Each layer's weights as (outputs, inputs, *taps); its bias is under the name + `.bias`."""
    series = SERIES_CHANNELS
    today = FEATURE_MAPS, SCALARS, MAP_CHANNELS, len(Readout._fields)
    inputs, scalars, maps, outputs = (21, 15, 24, 4) if features == 1 else today
    # Files of weights hold these names.
    return {
        "pictures": (maps, inputs + 2),
        "facts": (maps, scalars),
        **{f"picture_{k}": (maps, maps, 3, 3) for k in range(len(MAP_DILATIONS))},
        "score": (1, maps),
        "pooled": (series, 2 * maps + 2 + scalars),
        **{f"series_{k}": (series, series, 3) for k in range(len(SERIES_DILATIONS))},
        "outputs": (outputs, series),
    }


class Readout(NamedTuple):
    """The direct echo in each frame; each is (frames,).

    Attributes:
        walking: the log odds that someone walks.
    """

    rate_m_s: Array
    rate_sd_m_s: Array
    excess_m: Array
    excess_sd_m: Array
    walking: Array


@dataclass
class Memory:
    """What the convolutions keep between overlapping stretches of one link, as it goes on.

    Attributes:
        stride: frames by which each stretch begins after the one before.
        inputs: each layer's last inputs before the next stretch.
    """

    stride: int
    inputs: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Network:
    """Trained weights, and the lowest and highest of each `ENVELOPE` value that they have seen.

    Attributes:
        lone: other weights, if there are any, for links with one antenna.
    """

    arrays: dict[str, Array]
    lone: "Network | None" = None

    def for_antennas(self, count: int) -> "Network":
        return self.lone if self.lone and count == 1 else self

    def trained_range(self, name: str) -> tuple[float, float]:
        lowest, highest = self.arrays[name].tolist()
        return lowest, highest

    def predict(self, maps: Array, scalars: Array, memory: Memory | None = None) -> Readout:
        """The direct echo in each frame.

        Args:
            maps, scalars: as in `Features`.
            memory: of the frames before, while tracking. It is updated.
        """
        scalars = scalars[: self.arrays["facts"].shape[1]]
        rates = RATES_M_S.astype(np.float32)
        # The first layer's last two inputs are the rate and its size, the same in every frame.
        first = self._weights["pictures"]
        cells = maps[..., : len(first) - 2].astype(np.float32).reshape(-1, len(first) - 2)
        x = sliding_product(cells, first[:-2] / LEVELS, 0, 0, 1).reshape(*maps.shape[:2], -1)
        axis = rates[:, None] / 2 * first[-2] + np.abs(rates[:, None]) / 2 * first[-1]
        x += axis + self.arrays["pictures.bias"] + self._linear("facts", scalars)
        self._add_convolutions("picture", x, MAP_DILATIONS, memory)
        np.maximum(x, 0, out=x)

        score = self._linear("score", x)[..., 0]
        attention = np.exp(score - score.max(axis=1, keepdims=True))
        attention /= attention.sum(axis=1, keepdims=True)
        mean = attention @ rates
        spread = np.sqrt((attention * (rates - mean[:, None]) ** 2).sum(axis=1) + 1e-4)
        attended = (attention[:, None] @ x)[:, 0]
        overall = np.full(len(rates), 1 / len(rates), np.float32) @ x
        repeated = scalars[None].repeat(len(x), axis=0)
        y = np.column_stack([attended, overall, mean, np.log(spread), repeated])
        y = self._linear("pooled", y)
        self._add_convolutions("series", y[:, None], [(k, 0) for k in SERIES_DILATIONS], memory)
        outputs = self._linear("outputs", np.maximum(y, 0)).T.astype(float)
        correction, log_rate_sd, excess, log_excess_sd, *odds = outputs
        rate_m_s = mean + RATE_UNIT_M_S * correction
        rate_sd_m_s = RATE_UNIT_M_S * np.exp(log_rate_sd.clip(-3, 4))
        # Weights for the first features give no odds: a rate of several deviations is a walk.
        odds = odds or [2 * (np.abs(rate_m_s) / rate_sd_m_s - 1)]
        excess_sd_m = np.exp(log_excess_sd.clip(-3, 4))
        return Readout(rate_m_s, rate_sd_m_s, PATH_UNIT_M * excess, excess_sd_m, *odds)

    def _linear(self, name: str, x: Array) -> Array:
        flat = x.reshape(-1, x.shape[-1]) @ self.arrays[name].T + self.arrays[f"{name}.bias"]
        return np.asarray(flat.reshape(*x.shape[:-1], -1))

    def _add_convolutions(
        self, group: str, x: Array, dilations: Sequence[tuple[int, int]], memory: Memory | None
    ) -> None:
        """Layer by layer, add to x (frames, rates, channels) a convolution of max(x, 0)."""
        frames, rates, channels = x.shape
        before, beside = map(max, zip(*dilations))
        padded = np.zeros((frames + 2 * before, rates + 2 * beside, channels), np.float32)
        inside = padded[before:-before, beside : beside + rates]
        for k, (in_time, in_rate) in enumerate(dilations):
            name = f"{group}_{k}"
            np.maximum(x, np.float32(0), out=inside)
            if memory is not None:
                padded[before - in_time : before] = memory.inputs.get(name, 0)
                memory.inputs[name] = padded[before - in_time + memory.stride :][:in_time].copy()
            cells, taps = _places(padded.shape, before, beside, in_time, in_rate)
            gathered_product(padded, cells, taps, self._weights[name], add_to=x)
            x += self.arrays[f"{name}.bias"][None].repeat(rates, axis=0)

    @cached_property
    def _weights(self) -> dict[str, Array]:
        """Each layer's weights as (taps · inputs, outputs)."""
        return {
            name: np.moveaxis(weights, (1, 0), (-2, -1)).reshape(-1, len(weights)).copy()
            for name, weights in self.arrays.items()
            if weights.ndim > 1
        }


@lru_cache(maxsize=64)
def _places(
    shape: tuple[int, int, int], before: int, beside: int, in_time: int, in_rate: int
) -> tuple[Array, Array]:
    """Flat indices in a padded input: of each inner cell, and from there to each tap's channels."""
    frames, rates, channels = shape
    inner = np.arange(before, frames - before)[:, None] * rates + np.arange(beside, rates - beside)
    taps = np.arange(-1, 2)[:, None] * in_time * rates + np.unique([-in_rate, 0, in_rate])
    return channels * inner.ravel(), (channels * taps[..., None] + np.arange(channels)).ravel()


@lru_cache
def shipped_network() -> Network:
    """That of the `learned` detector."""
    return Network(load_network(SHIPPED).arrays, load_network(SHIPPED_FOR_ONE_ANTENNA))


def load_network(path: str | Path) -> Network:
    """A network from an .npz file of plain arrays, which runs no code when it is read."""
    try:
        status = Path(path).stat()
        return _load(str(path), status.st_mtime_ns, status.st_size)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a detector written by `wislat-sim train`: {cause}") from None


@lru_cache(maxsize=4)
def _load(path: str, *_state: int) -> Network:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise ValueError("it is far too large")
    with np.load(path, allow_pickle=False) as stored:
        if int(stored["format"]) > FORMAT or int(stored["features"]) > FEATURES:
            raise InputError(f"{path}: was trained by a newer wislat-sim; upgrade this one")
        shapes = weight_shapes(int(stored["features"]))
        shapes |= {f"{name}.bias": shape[:1] for name, shape in shapes.items()}
        shapes |= dict.fromkeys(ENVELOPE, (2,))
        arrays = {name: stored[name].astype(np.float32) for name in shapes}
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"the array {name} is damaged")
    return Network(arrays)
