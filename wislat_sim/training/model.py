"""The network of `detectors.learned.network` in PyTorch, and its loss."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wislat_sim.core.constants import Array
from wislat_sim.detectors.learned import network
from wislat_sim.detectors.learned.features import LEVELS, RATES_M_S

#: The attention is drawn toward a Gaussian this wide round the true rate.
_TARGET_WIDTH_M_S = 0.12
#: Errors that last this many frames move a track most, so they are penalised apart.
_LASTING_FRAMES = 10
_LASTING_UNIT_M_S = 0.03
#: Half precision is several times as fast on processors that have it, and far slower on others.
_HAS_BFLOAT16 = (
    "avx512_bf16" in Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else False
)


class Outputs(NamedTuple):
    """Each (links, frames), but the attention's logarithm (links, frames, rates)."""

    rate_m_s: Tensor
    log_rate_sd: Tensor
    excess_m: Tensor
    log_excess_sd: Tensor
    walking: Tensor
    log_attention: Tensor


class TorchNetwork(nn.Module):
    """Its layers have the names and shapes of `network.weight_shapes`."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        for name, (outputs, inputs, *taps) in network.weight_shapes().items():
            layer: Any = (nn.Linear, nn.Conv1d, nn.Conv2d)[len(taps)]
            self.layers[name] = layer(inputs, outputs, *taps[:1])
        self.rates = torch.tensor(RATES_M_S, dtype=torch.float32)

    def forward(self, maps: Tensor, scalars: Tensor) -> Outputs:
        """From maps (links, frames, rates, FEATURE_MAPS) and scalars (links, SCALARS)."""
        layers = self.layers
        axis = torch.stack([self.rates, self.rates.abs()], dim=1) / 2
        weight, bias = layers["pictures"].parameters()
        offset = axis @ weight[:, -2:].T + bias + layers["facts"](scalars)[:, None, None]
        with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
            x = maps.float() @ (weight[:, :-2].T / LEVELS)
            x = (x + offset.to(x.dtype)).permute(0, 3, 1, 2)
            for k, dilation in enumerate(network.MAP_DILATIONS):
                weight, bias = layers[f"picture_{k}"].parameters()
                x = x + functional.conv2d(x.relu(), weight, bias, 1, dilation, dilation)
        x = x.relu().permute(0, 2, 3, 1).float()

        log_attention = (x @ next(layers["score"].parameters())[0]).log_softmax(dim=2)
        attention = log_attention.exp()
        mean = attention @ self.rates
        spread = ((attention * (self.rates - mean[..., None]) ** 2).sum(dim=2) + 1e-4).sqrt()
        attended = (attention[..., None] * x).sum(dim=2)
        repeated = scalars[:, None].expand(-1, x.shape[1], -1)
        parts = [attended, x.mean(dim=2), mean[..., None], spread.log()[..., None], repeated]
        y = layers["pooled"](torch.cat(parts, dim=2)).transpose(1, 2)
        for k, step in enumerate(network.SERIES_DILATIONS):
            weight, bias = layers[f"series_{k}"].parameters()
            y = y + functional.conv1d(y.relu(), weight, bias, 1, step, step)
        outputs = layers["outputs"](y.relu().mT).unbind(dim=2)
        correction, rate_sd, excess, excess_sd, walking = outputs
        rate_m_s = mean + network.RATE_UNIT_M_S * correction
        excess_m = network.PATH_UNIT_M * excess
        return Outputs(rate_m_s, rate_sd, excess_m, excess_sd, walking, log_attention)

    def arrays(self) -> dict[str, Array]:
        """The weights as the NumPy network takes them."""
        state = self.state_dict()
        return {array_name(key): np.array(state[key].numpy(), order="C") for key in state}


def array_name(key: str) -> str:
    """The NumPy network's name for one of PyTorch's parameters."""
    return key.removeprefix("layers.").removesuffix(".weight")


def loss(outputs: Outputs, answers: Tensor, rates: Tensor) -> Tensor:
    """The mean loss per frame, for answers (links, frames, 4) as `Examples` holds them."""
    rate_m_s, excess_m, walkers, alone = answers.unbind(dim=2)
    walking = walkers.clamp(max=1)
    target = (-0.5 * ((rates - rate_m_s[..., None]) / _TARGET_WIDTH_M_S) ** 2).softmax(dim=2)
    attention = -((target * outputs.log_attention).sum(dim=2) * alone).mean()
    rate_error = (outputs.rate_m_s - rate_m_s) * alone
    lasting = functional.avg_pool1d(rate_error, _LASTING_FRAMES, 1).abs().mean()
    # Standing is easy, so it must not draw the effort from walking.
    rate = _laplace(rate_error / network.RATE_UNIT_M_S, outputs.log_rate_sd) * (0.1 + walking)
    excess = _laplace(outputs.excess_m - excess_m, outputs.log_excess_sd) * walking
    odds = functional.binary_cross_entropy_with_logits(outputs.walking, walking)
    measured = ((rate + 1.5 * excess) * alone).mean()
    return 0.3 * attention + lasting / _LASTING_UNIT_M_S + measured + 1.5 * odds


def _laplace(error: Tensor, log_sd: Tensor) -> Tensor:
    """The negative log likelihood of a Laplace error with this standard deviation."""
    log_sd = log_sd.clamp(min=-3)
    return 2**0.5 * error.abs() * (-log_sd).exp() + log_sd
