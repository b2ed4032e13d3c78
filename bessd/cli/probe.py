import json
import math
from typing import TYPE_CHECKING, Any

import typer

from bessd.cli.app import AsJson, SitePath, load_site
from bessd.text import printable

if TYPE_CHECKING:
    from bessd.commissioning.findings import Finding
    from bessd.commissioning.probe import Probe

_OF_A_UNIT = ("converter", "battery")


def probe(site_path: SitePath, as_json: AsJson = False) -> None:
    """Read each device once and write nothing. Exits with 1 if any unit could not serve."""
    import asyncio

    from bessd.commissioning import probe as probing
    from bessd.monitoring.logs import silence_pymodbus

    site = load_site(site_path)
    silence_pymodbus()
    found = asyncio.run(probing.probe(site))
    if as_json:
        print(json.dumps(_without_nan(_as_data(found)), indent=2))
    else:
        for name, finding in _each_device(found):
            print("\n".join(map(printable, _lines(name, finding))), end="\n\n")
        if (shortest_ms := found.shortest_period_ms) > 0:
            outcome = "is too short" if shortest_ms > site.control.period_ms else "will hold"
            print(
                f"These round trips allow a period of {math.ceil(shortest_ms)} ms, "
                f"so the site's {site.control.period_ms:g} ms {outcome}."
            )
        for line in _summary(found):
            print(printable(line))
    raise typer.Exit(1 if found.faults or any(d.problem for d in found.devices.values()) else 0)


def _each_device(found: "Probe") -> list[tuple[str, "Finding"]]:
    if not found.units[1:]:
        return list(found.devices.items())
    return [
        *((name, finding) for name, finding in found.devices.items() if name not in _OF_A_UNIT),
        *((f"{u.name} {name}", getattr(u, name)) for u in found.units for name in _OF_A_UNIT),
    ]


def _summary(found: "Probe") -> list[str]:
    units = found.units if found.units[1:] else []
    faults = found.shared_faults if units else found.faults
    lines = [f"Could not serve: {fault}. {fault.meaning}" for fault in faults]
    for unit in units:
        lines += [f"{unit.name} could not serve: {fault}. {fault.meaning}" for fault in unit.faults]
    if hinted := [unit.name for unit in units if unit.converter.hints or unit.battery.hints]:
        lines.append(f"See the hints above for {', '.join(hinted)}.")
    if units:
        lines.append(f"{sum(not unit.faults for unit in units)} of {len(units)} units are ready.")
    return lines


def _lines(name: str, finding: "Finding") -> list[str]:
    lines = [f"{name}: {finding.address}"]
    if finding.description:
        lines.append(f"  {finding.description}")
    if finding.problem:
        lines.append(f"  PROBLEM: {finding.problem}")
    elif finding.registers:
        lines.append(f"  {'':<20}{'address':>8}  {'raw':<20}{'scaled':>12}")
        for row in finding.registers:
            raw = " ".join(f"{word:04X}" for word in row.raw)
            value = "no value" if math.isnan(row.value) else f"{row.value:z.7g}"
            lines.append(f"  {row.name:<20}{row.address:>8}  {raw:<20}{value:>12}")
    else:
        lines += [f"  {key:<20}{value:>12.7g}" for key, value in finding.values.items()]
    if trip := finding.round_trip_ms:
        lines.append(f"  round trip: median {trip['median']:g} ms, worst {trip['worst']:g} ms")
    lines += [f"  note: {note}" for note in finding.notes]
    if finding.to_confirm:
        lines.append("  Its profile is untried on hardware. Confirm each of these:")
        lines += [f"    [ ] {fact}" for fact in finding.to_confirm]
    return lines + [f"  HINT: {hint}" for hint in finding.hints]


def _as_data(found: "Probe") -> dict[str, Any]:
    return {
        **{name: _fields(finding) for name, finding in found.devices.items()},
        "units": [
            {
                "name": unit.name,
                "converter": _fields(unit.converter),
                "battery": _fields(unit.battery),
                "faults": list(map(str, unit.faults)),
            }
            for unit in found.units
        ],
        "faults": list(map(str, found.faults)),
        "shortest_period_ms": found.shortest_period_ms,
    }


def _fields(finding: "Finding") -> dict[str, Any]:
    return {
        **finding.values,
        **{key: value for key, value in vars(finding).items() if key != "values"},
        "registers": [row._asdict() for row in finding.registers],
    }


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    return value
