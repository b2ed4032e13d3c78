"""Every fault: its name, its effect, what it means, and what the operator should do.

A command in a remedy is written without -c and --unit. The status adds them.
"""

from enum import Enum, StrEnum


class Effect(StrEnum):
    WARN = "warn"  # keep serving
    ZERO = "zero"  # until the cause clears
    LATCH = "latch"  # zero until an operator resets it


class Fault(Enum):
    GRID_SILENT = (
        Effect.ZERO,
        "No data from the grid source.",
        "Check the PMU or meter, and the network to it.",
    )
    GRID_INVALID = (
        Effect.ZERO,
        "The grid source flags its data as invalid, or gives no value.",
        "Look at the PMU's or meter's own alarms and its voltage inputs.",
    )
    GRID_FROZEN = (
        Effect.ZERO,
        "The grid source's timestamp or heartbeat has stopped.",
        "Restart the PMU or meter, or the gateway in front of it.",
    )
    GRID_IMPLAUSIBLE = (
        Effect.ZERO,
        "The grid source's frequency or voltage is not a live grid's.",
        "Check that the feeder is live, then the voltage inputs and grid.nominal_voltage_v.",
    )
    GRID_ON_BACKUP = (
        Effect.WARN,
        "The grid source has failed, and its backup is in use.",
        "Repair the main source. bessd returns to it by itself.",
    )
    GRID_BACKUP_LOST = (
        Effect.WARN,
        "The backup grid source is not usable.",
        "Repair the backup before it is needed.",
    )

    METER_SILENT = (
        Effect.WARN,
        "No usable reply from the connection's meter.",
        "Check the meter's power, and the network to it. The correction is held meanwhile.",
    )
    METER_INVALID = (
        Effect.WARN,
        "The connection's meter gives no credible power, or has lost a phase.",
        "Run `bessd probe` to see the meter's raw values. Check its fuses and its scales.",
    )
    METER_FROZEN = (
        Effect.WARN,
        "The power that the connection's meter shows has stopped changing.",
        "Restart the meter or its gateway, and check that it is on the plant's feeder.",
    )
    METER_WRAPPED = (
        Effect.WARN,
        "The meter's power has passed the range of its register, and wrapped round.",
        "Use a wider register or a coarser scale. Then run `bessd dispatch --reset`.",
    )
    METER_SUSPECT = (
        Effect.WARN,
        "The connection's meter seems to move against the plant.",
        "Check the direction of its current transformers. Run `bessd dispatch --test-meter`.",
    )
    METER_ELSEWHERE = (
        Effect.WARN,
        "The connection's meter hardly sees the plant: another feeder, or a wrong CT ratio.",
        "Check connection.meter.modbus, and where its current transformers sit. "
        "Then run `bessd dispatch --test-meter`.",
    )
    METER_MISSCALED = (
        Effect.WARN,
        "The connection's meter moves far more or far less than the plant: check its CT ratio.",
        "Run `bessd dispatch --test-meter` to find the factor. "
        "Correct the CT ratio or the profile's scale, and test again.",
    )
    METER_REVERSED = (
        Effect.LATCH,
        "The connection's meter moves against the plant: its sign is wrong.",
        "Correct connection.meter.invert and reload bessd. Then run `bessd dispatch --reset`.",
    )
    METER_SLOW = (
        Effect.WARN,
        "The connection's meter is slower than connection.meter.refresh_s and delay_s say.",
        "Run `bessd dispatch --test-meter`, and set refresh_s and delay_s as it prints them.",
    )
    METER_CORRECTION_CAPPED = (
        Effect.WARN,
        "Regulation has been at connection.max_correction_pct for a minute.",
        "Look for other load, or another controller, behind the same meter.",
    )
    LIMITS_UNGUARDED = (
        Effect.ZERO,
        "The connection's limits cannot be kept without a sound meter.",
        "See the meter's own fault.",
    )

    CONVERTER_SILENT = (
        Effect.ZERO,
        "No usable reply from the converter.",
        "Check the converter's control power, and the network to it.",
    )
    CONVERTER_INVALID = (
        Effect.ZERO,
        "The converter gives no value for P, Q or its AC voltage.",
        "Run `bessd probe` to see which register is empty, and check the profile.",
    )
    CONVERTER_FROZEN = (
        Effect.ZERO,
        "The converter's heartbeat has stopped.",
        "Restart the converter's communication card or gateway.",
    )
    CONVERTER_STOPPED = (
        Effect.ZERO,
        "The converter is not running, or not connected.",
        "When that is safe, run `bessd dispatch --start`, or start it from its own panel.",
    )
    CONVERTER_FAULT = (
        Effect.ZERO,
        "The converter reports a fault or an alarm.",
        "Read the alarm on its panel and remove the cause. Then run `bessd dispatch --reset`.",
    )
    CONVERTER_LOCAL = (
        Effect.ZERO,
        "The converter is under local control.",
        "Ask whoever is on site, then switch it back to remote control.",
    )
    CONVERTER_UNARMED = (
        Effect.ZERO,
        "The converter's timers, modes or enables are not in place.",
        "If this lasts, check that it accepts writes and that nothing else controls it.",
    )
    CONVERTER_WARNING = (
        Effect.WARN,
        "The converter reports a warning.",
        "Read the warning on the converter's panel.",
    )
    AC_OUT_OF_RANGE = (
        Effect.WARN,
        "The AC voltage is beyond the curves, so only zero is feasible.",
        "Check the grid's voltage and the transformer's tap, or add curves for this voltage.",
    )

    BATTERY_SILENT = (
        Effect.ZERO,
        "No usable reply from the BMS.",
        "Check the BMS's power, and the network to it.",
    )
    BATTERY_INVALID = (
        Effect.ZERO,
        "The BMS gives no credible SoC, voltage or current.",
        "Run `bessd probe` to see the raw values, and check the profile's scales.",
    )
    BATTERY_FROZEN = (
        Effect.ZERO,
        "The BMS's heartbeat has stopped.",
        "Restart the BMS's communication card or gateway.",
    )
    BATTERY_STOPPED = (
        Effect.ZERO,
        "The battery is not connected.",
        "When that is safe, run `bessd dispatch --start`, or connect it from the BMS.",
    )
    BATTERY_FAULT = (
        Effect.ZERO,
        "The BMS reports a fault or an alarm.",
        "Read the alarm on the BMS and remove the cause. Then run `bessd dispatch --reset`.",
    )
    BATTERY_LOCAL = (
        Effect.ZERO,
        "The battery is under local control.",
        "Ask whoever is on site, then switch the BMS back to remote control.",
    )
    BATTERY_WARNING = (
        Effect.WARN,
        "The BMS reports a warning.",
        "Read the warning on the BMS.",
    )
    SOC_STUCK = (
        Effect.WARN,
        "The BMS's SoC stands still while charge flows; the count is used.",
        "Have the BMS's SoC checked soon, since a count drifts.",
    )

    UNDER_DELIVERY = (
        Effect.WARN,
        "The converter delivers less than it was sent.",
        "Look for derating on its panel. If it is only slow, raise converter.response_time_s.",
    )
    OVER_DELIVERY = (
        Effect.ZERO,
        "The converter delivers power that it was not sent.",
        "Check for a second controller or a built-in function, and the set-point's scale.",
    )
    POWER_REVERSED = (
        Effect.LATCH,
        "The converter's power has the opposite sign to its set-point.",
        "Correct converter.invert and reload bessd.",
    )
    CURRENT_REVERSED = (
        Effect.LATCH,
        "The battery's current has the opposite sign to the AC power.",
        "Correct battery.invert and reload bessd.",
    )
    CURVE_TOO_GENEROUS = (
        Effect.WARN,
        "The converter refused points inside the site's curves.",
        "bessd has derated the curves for now. Correct them in the site file.",
    )
    DC_WINDOW_TOO_GENEROUS = (
        Effect.WARN,
        "The converter refused points inside the DC window.",
        "bessd has narrowed it for now. Correct converter.dc_voltage_v.",
    )

    RESTART_FILE_LOST = (
        Effect.WARN,
        "The restart file was damaged or out of date, so orders or latches may be missing.",
        "Check the disk, and send the orders again. Then run `bessd dispatch --reset`.",
    )
    ORDERS_LOST = (
        Effect.LATCH,
        "A party's limit or pause may have been lost with the restart file.",
        "Have each party send its orders again. Then run `bessd dispatch --reset`.",
    )
    SERVICE_FAILED = (
        Effect.WARN,
        "A service of your own has had an error, and is switched off.",
        "Correct its class and restart bessd. To try it again now, run `bessd dispatch --reset`.",
    )
    INTERNAL_ERROR = (
        Effect.LATCH,
        "bessd had an error of its own in this unit's driver or logic.",
        "Keep the log, which has the details, and report the error.",
    )

    def __init__(self, effect: Effect, meaning: str, remedy: str) -> None:
        self.effect, self.meaning, self.remedy = effect, meaning, remedy

    def __str__(self) -> str:
        return self.name.lower()

    @classmethod
    def _missing_(cls, value: object) -> "Fault | None":
        """`Fault("grid_silent")` finds a fault by the name that users see."""
        return cls.__members__.get(str(value).upper())


def describe_error(error: BaseException) -> str:
    """One line: the exception, and the place that raised it."""
    place, frame = "", error.__traceback__
    while frame:
        file = frame.tb_frame.f_code.co_filename.rpartition("/")[2]
        place, frame = f" at {file}:{frame.tb_lineno}", frame.tb_next
    return f"{error!r:.200}{place}"
