"""CSI that another tool saved as arrays, in .npz or MATLAB files."""

from wislat_sim.radios.arrays.read import holds_arrays, read_arrays

__all__ = ["holds_arrays", "read_arrays"]
