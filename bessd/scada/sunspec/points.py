"""The Modbus point list: what is implemented, in the words of SunSpec's own definitions."""

from collections.abc import Iterator

from bessd.config.scada import ModbusServerSettings
from bessd.config.site import Site
from bessd.scada.point_database import stamped
from bessd.scada.points import PointRow
from bessd.scada.sunspec import measurands
from bessd.scada.sunspec.controls import MASTER, ControlSetting, Range, functions
from bessd.scada.sunspec.device import HEARTBEATS, OPERATIONS
from bessd.scada.sunspec.layout import SunSpecLayout, SunSpecPoint


def rows(site: Site, settings: ModbusServerSettings) -> Iterator[PointRow]:
    layout, controls = SunSpecLayout(site), functions(site)
    writable = {f"704.{f.name}{key}": each for f in controls for key, each in f.settings.items()}
    implemented = {*layout.fixed, *HEARTBEATS, *measurands.nameplate(site, settings)}
    implemented.update(
        measurands.measured(None, stamped({}, 0.0), site), *(f.shown(0.0) for f in controls)
    )
    for name, point in layout.points.items():
        if name in implemented:
            fixed = f" Always {layout.fixed[name]}." if name in layout.fixed else ""
            yield PointRow(
                protocol=MASTER,
                address=point.address,
                name=name,
                type=point.type + (f"[{point.size}]" if point.type == "string" else ""),
                scale=f"{10**point.exponent:g}" if "sf" in point.definition else "",
                unit=point.definition.get("units", ""),
                access="write"
                if settings.control and name in (*writable, *HEARTBEATS, *OPERATIONS)
                else "read",
                meaning=_meaning(point, writable.get(name)) + fixed,
            )


def _meaning(point: SunSpecPoint, setting: ControlSetting | None) -> str:
    label = str(point.definition.get("label", point.definition["desc"])).rstrip(". ")
    if setting and isinstance(allowed := setting.allowed, Range):
        return f"{label}: {allowed.low:.0f} to {allowed.high:.0f}."
    symbols = point.symbols.items() if point.type == "enum16" else ()
    choices = [f"{value} {name}" for name, value in symbols if not setting or setting.allows(name)]
    return f"{label}: {', '.join(choices)}." if choices else f"{label}."
