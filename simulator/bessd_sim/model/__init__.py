"""The plant's physics and protection. None of it shares code with the controller."""

from bessd_sim.model.connection_settings import ConnectionSettings
from bessd_sim.model.errors import ModelErrors
from bessd_sim.model.plant import Plant, Socs
from bessd_sim.model.unit import UnitModel

__all__ = ["ConnectionSettings", "ModelErrors", "Plant", "Socs", "UnitModel"]
