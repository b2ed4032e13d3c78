"""What the faults in force do to a unit's physics, on the network and in a replay alike."""

import dataclasses

from bessd_sim.model import ModelErrors, UnitModel

_STOP_THE_CONVERTER = {"converter_stopped", "bms_stopped"}


def model_errors_from(faults: dict[str, float]) -> ModelErrors:
    names = (field.name for field in dataclasses.fields(ModelErrors))
    return ModelErrors(**{name: faults[name] for name in names if name in faults})


def apply_faults(unit: UnitModel, faults: dict[str, float]) -> None:
    """Give a unit's physics the faults now in force."""
    unit.model_errors = model_errors_from(faults)
    unit.running = not _STOP_THE_CONVERTER & faults.keys()


def obeyed(faults: dict[str, float], axis: str, value: float) -> float:
    """What a converter makes of a set-point."""
    added = faults.get("converter_adds_power", 0.0) if axis == "p_kw" else 0.0
    return (-value if "converter_reversed" in faults else value) + added
