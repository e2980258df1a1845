"""Logs of FeitCSI."""
