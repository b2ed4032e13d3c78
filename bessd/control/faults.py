"""Every fault: its name, its effect, and what it tells the operator."""

from enum import Enum, StrEnum


class Effect(StrEnum):
    WARN = "warn"  # keep serving
    ZERO = "zero"  # until the cause clears
    LATCH = "latch"  # zero until an operator resets it


class Fault(Enum):
    GRID_SILENT = Effect.ZERO, "No data from the grid source."
    GRID_INVALID = Effect.ZERO, "The grid source flags its data as invalid, or gives no value."
    GRID_FROZEN = Effect.ZERO, "The grid source's timestamp or heartbeat has stopped."
    GRID_IMPLAUSIBLE = Effect.ZERO, "The grid source's frequency or voltage is not a live grid's."
    GRID_ON_BACKUP = Effect.WARN, "The grid source has failed, and its backup is in use."
    GRID_BACKUP_LOST = Effect.WARN, "The backup grid source is not usable."

    CONVERTER_SILENT = Effect.ZERO, "No usable reply from the converter."
    CONVERTER_INVALID = Effect.ZERO, "The converter gives no value for P, Q or its AC voltage."
    CONVERTER_FROZEN = Effect.ZERO, "The converter's heartbeat has stopped."
    CONVERTER_STOPPED = Effect.ZERO, "The converter is not running, or not connected."
    CONVERTER_FAULT = Effect.ZERO, "The converter reports a fault or an alarm."
    CONVERTER_LOCAL = Effect.ZERO, "The converter is under local control."
    CONVERTER_UNARMED = Effect.ZERO, "The converter's timers, modes or enables are not in place."
    CONVERTER_WARNING = Effect.WARN, "The converter reports a warning."
    AC_OUT_OF_RANGE = Effect.WARN, "The AC voltage is beyond the curves, so only zero is feasible."

    BATTERY_SILENT = Effect.ZERO, "No usable reply from the BMS."
    BATTERY_INVALID = Effect.ZERO, "The BMS gives no credible SoC, voltage or current."
    BATTERY_FROZEN = Effect.ZERO, "The BMS's heartbeat has stopped."
    BATTERY_STOPPED = Effect.ZERO, "The battery is not connected."
    BATTERY_FAULT = Effect.ZERO, "The BMS reports a fault or an alarm."
    BATTERY_LOCAL = Effect.ZERO, "The battery is under local control."
    BATTERY_WARNING = Effect.WARN, "The BMS reports a warning."
    SOC_STUCK = Effect.WARN, "The BMS's SoC stands still while charge flows; the count is used."

    UNDER_DELIVERY = Effect.WARN, "The converter delivers less than it was sent."
    OVER_DELIVERY = Effect.ZERO, "The converter delivers power that it was not sent."
    POWER_REVERSED = Effect.LATCH, "The converter's power has the opposite sign to its set-point."
    CURRENT_REVERSED = Effect.LATCH, "The battery's current has the opposite sign to the AC power."
    CURVE_TOO_GENEROUS = Effect.WARN, "The converter refused points inside the site's curves."
    DC_WINDOW_TOO_GENEROUS = Effect.WARN, "The converter refused points inside the DC window."

    def __init__(self, effect: Effect, meaning: str) -> None:
        self.effect, self.meaning = effect, meaning

    def __str__(self) -> str:
        return self.name.lower()
