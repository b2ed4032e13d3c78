"""What a probe found of one device, and of many as one."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bessd.commissioning.hints import Ranges, hints_for
from bessd.config.register_map import Register
from bessd.devices.drivers.device import ModbusDevice

_ADD_UP = (
    "p_kw",
    "q_kvar",
    "i_dc_a",
    "charge_limit_a",
    "discharge_limit_a",
    "charge_limit_kw",
    "discharge_limit_kw",
)


class FindingRow(NamedTuple):
    name: str
    address: int  # as the register map counts
    raw: list[int]
    value: float


@dataclass
class Finding:
    address: str
    description: str = ""
    problem: str | None = None
    values: dict[str, float | bool] = field(default_factory=dict)
    registers: list[FindingRow] = field(default_factory=list)
    round_trip_ms: dict[str, float] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)
    to_confirm: list[str] = field(default_factory=list)  # what its profile only assumes
    notes: list[str] = field(default_factory=list)


def values_of(reading: object, *names: str) -> dict[str, float | bool]:
    return {name: getattr(reading, name, math.nan) for name in names}


async def modbus_finding(device: ModbusDevice[Any], ranges: Ranges) -> Finding:
    finding = Finding(f"{device.link.address}, unit {device.unit}", problem=device.problem)
    if (map_ := device.map) and not device.problem:
        finding.description = map_.name
        named: list[tuple[str, Register | None]] = [
            *((name, value) for name, value in map_.measurements if name != "rating_kva"),
            *((f"{name} set-point", p) for name, p in map_.set_points or () if p and p.read_back),
            *((f"{name} status", c) for name, conditions in map_.status for c in conditions),
            *((f"setting, to be {s.value:g}", s) for s in map_.settings if s.read_back),
        ]
        finding.registers = [
            FindingRow(name, r.address + map_.first_address, *device.last_read(r))
            for name, r in named
            if r
        ]
    if described := device.map or device.profile:
        about = described.about
        finding.to_confirm = [] if about.tried_on_hardware else list(about.unsure)
        finding.notes = list(about.notes)
    if device.link.echoes:
        finding.notes.append("its line echoes every request; bessd ignores the echo")
    if trips_s := device.client.peer.round_trips_s:
        finding.round_trip_ms = {
            "median": round(1000 * statistics.median(trips_s), 2),
            "worst": round(1000 * max(trips_s), 2),
        }
    finding.hints = [hint async for hint in hints_for(device, ranges)]
    return finding


def together(findings: dict[str, Finding], weights: Sequence[float]) -> Finding:
    """Like devices of several units, by the units' names, as if they were one."""
    first, *others = each = list(findings.values())
    if not others:
        return first
    problems = [f"{name}: {f.problem}" for name, f in findings.items() if f.problem]
    trips = [finding.round_trip_ms for finding in each if finding.round_trip_ms]
    return Finding(
        address=f"{len(each)} units",
        problem="; ".join(problems) or None,
        values={key: _as_one(key, [f.values[key] for f in each], weights) for key in first.values},
        round_trip_ms={
            key: pick([trip[key] for trip in trips])
            for key, pick in (("median", statistics.median), ("worst", max))
            if trips
        },
        hints=[f"{name}: {hint}" for name, f in findings.items() for hint in f.hints],
    )


def _as_one(key: str, values: list[float | bool], weights: Sequence[float]) -> float | bool:
    """A flag that any raises, a sum, or a weighted mean, of the devices that gave a value."""
    known = [(x, weight) for x, weight in zip(values, weights, strict=True) if not math.isnan(x)]
    if not known:
        return math.nan
    if isinstance(known[0][0], bool):
        return any(value for value, _ in known)
    if key in _ADD_UP:
        return sum(value for value, _ in known)
    return statistics.fmean(*zip(*known, strict=True))
