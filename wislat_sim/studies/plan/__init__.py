"""Better layouts and calibration walks, found with the Cramér-Rao bound."""
