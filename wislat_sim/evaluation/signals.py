"""Statistics of the signal itself, which show why two runs differ."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate

LABELS = {
    "residual_hz": "Doppler residual, RMS (Hz)",
    "residual_tail": "Residual tails, p99 over p68 (Gaussian: 2.6)",
    "residual_correlation": "Residual correlation after 0.25 s",
    "spectral_width_hz": "Spectral width (Hz)",
    "moving_to_static_db": "Moving over static power (dB)",
    "noise_to_static_db": "Noise over static power (dB)",
    "interval_ms": "Packet interval (ms)",
    "jitter_us": "Packet jitter (µs)",
    "loss_percent": "Packet loss (%)",
}


def residual_statistics(doppler: Doppler, estimate: Estimate) -> dict[str, float]:
    """Size, tails and memory of measured minus modelled Doppler, while the person walks.

    It needs no truth.
    """
    if estimate.residual_hz is None or estimate.residual_hz.shape != doppler.hz.shape:
        return {}
    residual = np.where((doppler.hz == 0).all(axis=1, keepdims=True), np.nan, estimate.residual_hz)
    size = np.abs(residual[np.isfinite(residual)])
    usual, largest = np.percentile(size, [68, 99]) if len(size) >= 10 else (0, 0)
    if not usual:
        return {}
    lag = max(round(0.25 / doppler.step_s), 1)
    return {
        "residual_hz": float(np.sqrt(np.mean(size**2))),
        "residual_tail": float(largest / usual),
        "residual_correlation": float(np.nansum(residual[lag:] * residual[:-lag]) / (size @ size)),
    }


def echo_residuals(estimate: Estimate) -> dict[str, float | None]:
    """RMS of measured minus modelled excess path and phase; None where nothing was fitted."""
    return {
        "excess_residual_m": _rms(estimate.excess_residual_m),
        "phase_residual_rad": _rms(estimate.phase_residual_rad),
    }


def _rms(values: Array | None) -> float | None:
    if values is None or np.isnan(values).all():
        return None
    return float(np.sqrt(np.nanmean(values**2)))


def equivalent_white_noise(error: Array, step_s: float) -> float:
    """The white noise whose mean over a second is usually as large as that of these errors.

    Args:
        error: (instants, ...) in any unit, `step_s` apart; NaN where there is no value.
    """
    second = max(round(1 / step_s), 1)
    slow = uniform_filter1d(np.nan_to_num(error), second, axis=0)
    return float(np.percentile(np.abs(slow[np.isfinite(error)]), 68) * np.sqrt(second))
