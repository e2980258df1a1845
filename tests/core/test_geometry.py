import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.scenes import WAVELENGTH_M, turn
from wislat_sim.core.geometry import doppler_hz, legs

places = arrays(float, (1, 2), elements=st.floats(-5, 5))
speeds = arrays(float, (1, 2), elements=st.floats(-1.5, 1.5))


def apart(p, receiver):
    assume(min(np.linalg.norm(p), np.linalg.norm(p - receiver)) > 0.3)


@given(places, speeds, places, st.floats(0, 1.5))
def test_jacobians_equal_finite_differences(p, v, device, rise):
    apart(p, device)
    rises = np.array([rise])
    _, by_velocity, by_position = legs(p, v, device, rises)
    for axis, h in enumerate(1e-6 * np.eye(2)):
        for expected, (dp, dv, dd) in (
            (by_position, (h, 0, 0)),
            (by_velocity, (0, h, 0)),
            (-by_position, (0, 0, h)),
        ):
            change = (
                legs(p + dp, v + dv, device + dd, rises)[0]
                - legs(p - dp, v - dv, device - dd, rises)[0]
            )
            np.testing.assert_allclose(change / 2e-6, expected[..., axis], atol=1e-6)


@given(places, speeds, places)
def test_doppler_is_the_rate_at_which_the_path_shortens(p, v, receiver):
    apart(p, receiver)
    before, after = (
        np.linalg.norm(p + t * v) + np.linalg.norm(p + t * v - receiver) for t in (-1e-5, 1e-5)
    )
    np.testing.assert_allclose(
        doppler_hz(p, v, receiver, WAVELENGTH_M), (before - after) / 2e-5 / WAVELENGTH_M, atol=1e-3
    )


@given(places, speeds, places, st.floats(0, 7), st.booleans())
def test_doppler_sees_no_rotation_or_mirroring(p, v, receiver, angle, mirrored):
    q = turn(angle, mirrored)
    np.testing.assert_allclose(
        doppler_hz(p @ q, v @ q, receiver @ q, 0.06), doppler_hz(p, v, receiver, 0.06), atol=1e-8
    )
