"""The plant's points. The servers, `bessd points`, the site file and the manual all go by this."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from bessd.config.site import Site

FEEDBACK_OFFSET = 1000  # from the default address of a command to that of its feedback
DEAD_BAND = 0.001  # of the full scale
DEAD_BAND_HZ = 0.002


class PlantPoint(NamedTuple):
    name: str
    address: int  # by default
    unit: str | None  # None for a point that is on or off
    meaning: str
    order: str = ""  # the quantity that it commands, or is the feedback of
    feedback_of: str = ""  # the name of that command

    @property
    def is_command(self) -> bool:
        return bool(self.order) and not self.feedback_of

    @property
    def is_binary(self) -> bool:
        return self.unit is None

    @property
    def yields_its_address(self) -> bool:
        """A site file that was written before this point existed may use its address."""
        return self.address not in _FIRST_ADDRESSES

    def applies_to(self, site: "Site") -> bool:
        if self.order in ("q_mode", "cos_phi_set"):
            return site.grid_code.reactive is not None
        return self.order != "afrr_kw" or site.sells_afrr

    def full_scale(self, site: "Site") -> float | None:
        """What a normalised 1 stands for."""
        if self.unit == "kWh":
            return sum(unit.battery.capacity_kwh for unit in site.units)
        if self.unit in ("kW", "kvar"):
            return site.rating_kva
        by_unit = {"%": 100.0, "V": site.grid.nominal_voltage_v}
        return 1.0 if self.order == "cos_phi_set" else by_unit.get(self.unit or "")

    def dead_band(self, site: "Site") -> float:
        """By default. A feedback shows every change."""
        if self.unit == "Hz":
            return DEAD_BAND_HZ
        return 0.0 if self.order else DEAD_BAND * (self.full_scale(site) or 0.0)

    def order_per_unit(self, site: "Site") -> float:
        """A limit in per cent is the same order as the limit in kW."""
        return site.rated_kw / 100 if self.unit == "%" else 1.0


_MEASURED = (
    ("p_kw", 1001, "kW", "Active power, at the meter if there is one. Positive discharges."),
    ("q_kvar", 1002, "kvar", "Reactive power. Positive raises the voltage."),
    ("soc_pct", 1003, "%", "State of charge, weighted by energy."),
    ("frequency_hz", 1004, "Hz", "Grid frequency."),
    ("voltage_v", 1005, "V", "Grid voltage, line to line."),
    ("can_discharge_kw", 1006, "kW", "The most that the plant can discharge now."),
    ("can_charge_kw", 1007, "kW", "The most that the plant can charge now, as a positive number."),
    ("baseline_kw", 1008, "kW", "The granted dispatch plus charge management."),
    ("afrr_delivered_kw", 1009, "kW", "Measured power, less the baseline and other services."),
    ("can_discharge_kwh", 1010, "kWh", "The energy that the plant can still discharge."),
    ("can_charge_kwh", 1011, "kWh", "The energy that the plant can still charge."),
    ("serving", 1101, None, "On while the plant follows its services and commands."),
    ("fault", 1102, None, "On while a fault holds the plant, or a unit of it, at zero."),
)
_LIMIT = "0 or more. A large value lifts the limit."
_COMMANDED = (
    ("p_set_kw", 2001, "kW", "Active power to add. Positive discharges."),
    ("q_set_kvar", 2002, "kvar", "Reactive power to add. Positive raises the voltage."),
    ("export_limit_kw", 2003, "kW", f"The most to export, {_LIMIT}"),
    ("import_limit_kw", 2004, "kW", f"The most to import, {_LIMIT}"),
    ("afrr_kw", 2005, "kW", "The aFRR set-point. The master must keep sending it."),
    ("export_limit_pct", 2006, "%", "The export limit, in per cent of the rated power."),
    ("import_limit_pct", 2007, "%", "The import limit, in per cent of the rated power."),
    ("q_mode", 2008, "", "The number of the reactive mode."),
    ("cos_phi_set", 2009, "", "The power factor. Negative absorbs reactive power."),
    ("pause", 2101, None, "On holds the plant at zero."),
)
_FIRST_ADDRESSES = {*range(1001, 1008), 1101, 1102, *range(2001, 2006), 2101}


def _feedback(command: PlantPoint) -> PlantPoint:
    name, address = f"{command.name}_feedback", command.address + FEEDBACK_OFFSET
    meaning = f"The {command.name} in force. Invalid if no party has ordered one."
    if command.is_binary:
        meaning = "On while any party's pause holds the whole plant."
    elif command.order == "q_mode":
        meaning = "The number of the reactive mode in force."
    elif command.order == "cos_phi_set":
        meaning = "The power factor that its mode keeps. Negative absorbs reactive power."
    return PlantPoint(name, address, command.unit, meaning, command.order, command.name)


_COMMANDS = [PlantPoint(*row)._replace(order=row[0].replace("_pct", "_kw")) for row in _COMMANDED]
POINTS = {
    point.name: point
    for point in (*(PlantPoint(*row) for row in _MEASURED), *_COMMANDS, *map(_feedback, _COMMANDS))
}
