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


def with_trips(faults: dict[str, float], before: dict[str, float]) -> dict[str, float]:
    """A trip stops its device with an alarm. Nobody resets it in a replay, so it stays."""
    tripped = [device for device in ("converter", "bms") if f"{device}_trip" in faults | before]
    effects = "trip", "stopped", "alarm"
    return faults | {f"{device}_{effect}": 0.0 for device in tripped for effect in effects}
