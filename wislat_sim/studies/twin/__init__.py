"""Fitting a scenario to recordings by the statistics of their signals, never by their truth."""
