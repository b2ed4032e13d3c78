"""What a fault does, and the value that it takes."""

from typing import NamedTuple


class FaultKind(NamedTuple):
    does: str
    value: float | None = None  # the default, for a fault that takes one
    least: float = 0.0


def of_both_devices(kinds: dict[str, FaultKind]) -> dict[str, FaultKind]:
    return {
        f"{device}_{name}": kind._replace(does=f"the {called} {kind.does}")
        for device, called in (("converter", "converter"), ("bms", "BMS"))
        for name, kind in kinds.items()
    }
