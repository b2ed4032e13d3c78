"""The plant's physics and protection. None of it shares code with the controller."""

from bessd_sim.plant.plant import Departures, Plant

__all__ = ["Departures", "Plant"]
