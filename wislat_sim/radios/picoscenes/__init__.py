"""Logs of PicoScenes."""
