"""The plant's physics and protection. None of it shares code with the controller."""

from bessd_sim.model.connection_settings import Surroundings
from bessd_sim.model.errors import Departures
from bessd_sim.model.plant import Plant, Socs
from bessd_sim.model.unit import Unit

__all__ = ["Departures", "Plant", "Socs", "Surroundings", "Unit"]
