"""The plant's physics and protection. None of it shares code with the controller."""

from bessd_sim.plant.departures import Departures
from bessd_sim.plant.plant import Plant, Socs
from bessd_sim.plant.surroundings import Surroundings
from bessd_sim.plant.unit import Unit

__all__ = ["Departures", "Plant", "Socs", "Surroundings", "Unit"]
