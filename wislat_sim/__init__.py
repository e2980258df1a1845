"""Wi-Fi simultaneous localization and tracking."""
