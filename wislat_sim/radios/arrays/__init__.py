"""CSI that another tool saved as arrays, in .npz or MATLAB files."""
