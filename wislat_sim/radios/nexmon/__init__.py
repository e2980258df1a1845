"""Logs of Nexmon CSI."""
