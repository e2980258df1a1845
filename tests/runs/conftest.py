import pytest


@pytest.fixture(autouse=True)
def _no_plots(no_plots):
    """These tests are about trials and tables."""
