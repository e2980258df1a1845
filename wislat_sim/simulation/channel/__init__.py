"""The simulator: paths, body, packet traffic and the card."""

from wislat_sim.simulation.channel.record import capture, model_doppler, record

__all__ = ["capture", "model_doppler", "record"]
