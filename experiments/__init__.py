"""Scripts that produce results/. Run each from the root, as `python -m experiments.NAME`."""
