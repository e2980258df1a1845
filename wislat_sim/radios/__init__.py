"""Logs of Wi-Fi cards: one module per format, each of which gives `Records`."""
