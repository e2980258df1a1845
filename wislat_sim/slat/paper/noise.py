"""The part of the rates that no velocity can explain, which shows the noise whatever the track."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import legs
from wislat_sim.slat.model.rates import Rates


def unexplained_rates(
    rates: Rates, track_m: Array, velocity_m_s: Array, receivers_m: Array, rises_m: Array
) -> tuple[Array, int]:
    """Weighted residuals in m/s while the person walks, less what a change of velocity removes.

    Args:
        track_m, velocity_m_s: (instants, 2). receivers_m: (receivers, 2). rises_m: (1 +
            receivers,).

    Returns:
        The residuals (instants, receivers), and their degrees of freedom.
    """
    scale = np.sqrt(rates.weight) * rates.walking()[:, None]
    devices_m = np.vstack([np.zeros(2), receivers_m])
    rate, by_velocity, _ = legs(track_m, velocity_m_s, devices_m, rises_m)
    residual = scale * (rates.rate_m_s - rate[:, :1] - rate[:, 1:])
    jacobian = scale[..., None] * (by_velocity[:, :1] + by_velocity[:, 1:])
    hessian = np.einsum("nma,nmb->nab", jacobian, jacobian) + 1e-6 * np.eye(2)
    gradient = np.einsum("nma,nm->na", jacobian, residual)
    residual -= (jacobian @ np.linalg.solve(hessian, gradient[..., None]))[..., 0]
    return residual, int(np.maximum((scale > 0).sum(axis=1) - 2, 0).sum())


def unexplained_variance(
    rates: Rates, track_m: Array, velocity_m_s: Array, receivers_m: Array, rises_m: Array
) -> float:
    """Their variance in m²/s²."""
    residual, freedom = unexplained_rates(rates, track_m, velocity_m_s, receivers_m, rises_m)
    return float((residual**2).sum() / max(freedom, 1))
