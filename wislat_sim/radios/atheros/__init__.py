"""Logs of the Atheros CSI Tool."""
