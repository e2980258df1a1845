"""Settings of `live`, beside those that it shares with `joint`."""

from wislat_sim.core.schema import Schema, setting


class StateSettings(Schema):
    """Standing, and leaving."""

    leaving_m_s: float = setting(0.8, "An echo that ends at this speed has faded, not stopped.")
    gone_s: float = setting(2.0, "The walker is gone after this long without an echo or packets.")


class LiveSettings(Schema):
    """`live`, and the `track` command."""

    window_s: float = setting(30.0, "So much of the latest walking is fitted.", ge=3)
    states: StateSettings = StateSettings()
