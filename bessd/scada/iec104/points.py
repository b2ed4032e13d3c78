"""The IEC 104 point list."""

from collections.abc import Iterator

from bessd.config.scada import Iec104ServerSettings
from bessd.config.site import Site
from bessd.control.plant.commands import Quantity
from bessd.scada.points import PointRow

MASTER = "iec104"
DEAD_BAND = 0.001  # of the rating, of the nominal voltage, or of a full battery
DEAD_BAND_HZ = 0.002

_MEASURED = {
    "p_kw": ("kW", "Active power, at the meter if there is one. Positive discharges."),
    "q_kvar": ("kvar", "Reactive power. Positive raises the voltage."),
    "soc_pct": ("%", "State of charge, weighted by energy."),
    "frequency_hz": ("Hz", "Grid frequency."),
    "voltage_v": ("V", "Grid voltage, line to line."),
    "can_discharge_kw": ("kW", "The most that the plant can discharge now."),
    "can_charge_kw": ("kW", "The most that it can charge now, as a positive number."),
}
_INDICATED = {
    "serving": "On while the plant follows its services and commands.",
    "fault": "On while a fault holds the plant, or a unit of it, at zero.",
}
_COMMANDED = {
    Quantity.P: ("kW", "Active power to add, within ±{rating}. Positive discharges."),
    Quantity.Q: ("kvar", "Reactive power to add, within ±{rating}."),
    Quantity.EXPORT_LIMIT: ("kW", "The most to export, 0 or more. A large value lifts it."),
    Quantity.IMPORT_LIMIT: ("kW", "The most to import, 0 or more. A large value lifts it."),
    Quantity.AFRR: ("kW", "The aFRR set-point, within ±{rating}. It has to keep coming."),
}


def dead_bands(site: Site) -> dict[str, float]:
    """Of every point that is sent: a change of more than this goes out unasked."""
    whole = {"kW": site.rating_kva, "kvar": site.rating_kva, "%": 100.0}
    whole |= {"V": site.grid.nominal_voltage_v, "Hz": DEAD_BAND_HZ / DEAD_BAND}
    bands = {name: DEAD_BAND * whole[unit] for name, (unit, _) in _MEASURED.items()}
    return bands | dict.fromkeys(_INDICATED, 0.0)


def rows(site: Site, settings: Iec104ServerSettings) -> Iterator[PointRow]:
    def row(name: str, kind: str, unit: str, meaning: str) -> PointRow:
        access = "write" if kind.startswith("C") else "read"
        return PointRow(MASTER, settings.addresses[name], name, kind, "", unit, access, meaning)

    bands = dead_bands(site)
    for name, (unit, meaning) in _MEASURED.items():
        yield row(name, "M_ME_NC_1", unit, f"{meaning} Dead-band {bands[name]:g}.")
    for name, meaning in _INDICATED.items():
        yield row(name, "M_SP_NA_1", "", meaning)
    if settings.control:
        for name, (unit, meaning) in _COMMANDED.items():
            if name is not Quantity.AFRR or site.sells_afrr:
                yield row(name, "C_SE_NC_1", unit, meaning.format(rating=f"{site.rating_kva:.7g}"))
        yield row(Quantity.PAUSE, "C_SC_NA_1", "", "On holds the plant at zero.")
