"""How short a period each serial line allows, from its baud rate and the register maps alone."""

from collections.abc import Iterator
from typing import NamedTuple

from bessd.config.links import Address, Modbus
from bessd.config.register_map import RegisterMap, SetPoint, Setting
from bessd.config.site import Site
from bessd.config.unit import Battery, Converter
from bessd.devices.modbus.registers import ReadPlan

READ_BYTES, WRITE_BYTES = 8 + 5, 9 + 8  # a request and its reply, without the registers
GAP_BYTES = 3.5  # of silence after each frame
_EVERY_CYCLE = ("identity", "measurements", "status", "set_points", "settings")


class CycleTraffic(NamedTuple):
    """The registers in each of a device's requests."""

    reads: tuple[int, ...]
    writes: tuple[int, ...] = ()


# A SunSpec device's map is not known offline, so these are the published models, nearly whole.
_SUNSPEC = {Converter: CycleTraffic((123, 59), (2, 2)), Battery: CycleTraffic((64,))}
_SUNSPEC_METER = CycleTraffic((32,))


class LineLoad(NamedTuple):
    address: Address
    baud: int
    shortest_period_ms: float  # if every device answered at once


def line_loads(site: Site) -> Iterator[LineLoad]:
    for address, link in site.links.items():
        devices = [device for device in site.modbus_devices if device.modbus.address == address]
        if line := next((device.modbus for device in devices if device.modbus.byte_s), None):
            cycles = (
                _cycle(d.profile, d.modbus) if d.profile else _SUNSPEC.get(type(d), _SUNSPEC_METER)
                for d in devices
            )
            period_ms = sum(_takes_ms(cycle, line, link.pause_ms) for cycle in cycles)
            yield LineLoad(address, line.baud, period_ms)


def _takes_ms(cycle: CycleTraffic, line: Modbus, pause_ms: float) -> float:
    sizes = [READ_BYTES + 2 * count for count in cycle.reads]
    sizes += [WRITE_BYTES + 2 * count for count in cycle.writes]
    byte_ms = 1000 * line.byte_s
    gap_ms = max(GAP_BYTES * byte_ms, 1000 * line.frame_gap_s)
    return sum(size * byte_ms + gap_ms + max(gap_ms, pause_ms) for size in sizes)


def _cycle(map_: RegisterMap, modbus: Modbus) -> CycleTraffic:
    # Where the models lie changes nothing, as long as they lie apart.
    map_ = map_.placed({model: 1000 * place for place, model in enumerate(map_.models)})
    polled = [
        register
        for path, register in map_.registers()
        if path[0] in _EVERY_CYCLE
        and not (register.slow or "rating_kva" in path or "scale_register" in path)
        and (register.read_back if isinstance(register, SetPoint | Setting) else True)
    ]
    plan = ReadPlan(polled, map_.max_gap, min(map_.max_read, modbus.max_read or map_.max_read))
    return CycleTraffic(
        reads=tuple(block.length for block in plan.blocks + 2 * plan.scale_blocks),
        writes=tuple(point.words for _, point in map_.set_points or () if point),
    )
