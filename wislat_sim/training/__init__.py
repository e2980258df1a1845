"""Training the `learned` detector on our own simulator. Only `model` and `fit` need PyTorch."""
