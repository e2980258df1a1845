"""Logs of the ESP32 family."""
