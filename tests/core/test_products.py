import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wislat_sim.core.products import complex_product, gathered_product, real_form, sliding_product

SIZES = st.integers(1, 70)


def normal(rng, *shape):
    return rng.standard_normal(shape, np.float32)


def test_windows_are_zero_beyond_the_ends():
    values = np.arange(1, 5, dtype=np.float32)
    found = sliding_product(np.eye(3, dtype=np.float32), values, first=-1, hop=2, frames=3)
    assert found.tolist() == [[0, 1, 2], [2, 3, 4], [4, 0, 0]]


@given(SIZES, SIZES, SIZES, st.integers(0, 9))
def test_a_sliding_product_is_that_of_each_window(outputs, taps, width, hop):
    rng = np.random.default_rng(0)
    weights, values = normal(rng, outputs, taps), normal(rng, taps + 2 * hop, width)
    expected = [weights @ values[k * hop :][:taps] for k in range(3)]
    np.testing.assert_allclose(sliding_product(weights, values, 0, hop, 3), expected, atol=1e-4)


@given(SIZES, SIZES, SIZES)
def test_a_gathered_product_adds_to_its_output_and_writes_nothing_beyond(height, depth, width):
    rng = np.random.default_rng(0)
    values, weights = normal(rng, 200), normal(rng, depth, width)
    rows, columns = rng.integers(100, size=height), rng.integers(100, size=depth)
    out = np.ones((height + 2, width), np.float32)
    gathered_product(values, rows, columns, weights, add_to=out[1:-1])
    product = np.pad(values[rows[:, None] + columns] @ weights, ((1, 1), (0, 0)))
    np.testing.assert_allclose(out, 1 + product, atol=1e-4)


@pytest.mark.parametrize("rows", [1, 13])
def test_a_complex_product_is_numpys(rows):
    rng = np.random.default_rng(0)
    values, matrix = (normal(rng, *shape).view(np.complex64) for shape in ((rows, 14), (7, 38)))
    found = complex_product(values, real_form(matrix))
    np.testing.assert_allclose(found, values @ matrix, atol=1e-4)
