"""The simulator: paths, body, packet traffic and the card."""

from wislat_sim.channel.record import model_doppler, record

__all__ = ["model_doppler", "record"]
