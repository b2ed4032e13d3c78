"""The whole simulated site: a simulation, and a server at each of the site file's addresses."""

import asyncio
import math
import resource
from collections.abc import Callable, Set
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Self

from bessd.config.links import Address, MeterSource, Modbus, PmuSource, Polled
from bessd.config.site import Site
from bessd.errors import BessdError, InputError
from bessd_sim.model import Socs
from bessd_sim.servers import devices, pmu, sunspec
from bessd_sim.servers.bank import Bank
from bessd_sim.servers.mapped import MappedBank
from bessd_sim.servers.meter import ConnectionMeter
from bessd_sim.servers.modbus import ModbusServer
from bessd_sim.servers.simulation import Simulation
from bessd_sim.servers.sunspec_converter import SunSpecConverter
from bessd_sim.servers.transport import loopback_for
from bessd_sim.servers.variants import SunSpecVariant

SOURCES = ("grid", "backup")  # as faults name them
TICK_S = 0.02
UNITS_PER_TICK = 10  # a larger plant ticks less often; a request brings its own unit up to date


class Port(NamedTuple):
    address: Address
    devices: tuple[str, ...]  # as faults name them
    server: ModbusServer | pmu.PmuServer

    @property
    def label(self) -> str:
        """What a user would call the devices here."""
        if not isinstance(self.server, ModbusServer):
            return self.devices[0]
        labels = list(dict.fromkeys(_label(bank.device) for bank in self.server.banks))
        return " and ".join(labels) if len(labels) <= 4 else f"{len(labels)} devices"


def _label(device: devices.SimulatedDevice) -> str:
    named = device.simulation.site.units[1:] and not isinstance(device, devices.SimulatedMeter)
    return f"{device.unit.settings.name} {device.name}" if named else device.name


def _port_is_closed(server: ModbusServer) -> bool:
    """A gateway that several units share stays up for as long as one of them does."""
    gone = {bank.device.unit for bank in server.banks if bank.device.has("offline")}
    return bool(gone) and all(bank.device.unit in gone for bank in server.banks)


def allow_many_sockets() -> None:
    """200 units take 800, and many systems allow 1024 unless asked for more."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class SimulatedSite:
    def __init__(
        self,
        site: Site,
        soc_pct: Socs = 50.0,
        *,
        bind: str | None = None,
        rate_fps: int = 50,
        variants: Set[SunSpecVariant] = frozenset(),
    ) -> None:
        """Servers take the site's own addresses where those are loopback, unless `bind` says."""
        self.simulation = simulation = Simulation(site, soc_pct)
        self._bind = bind
        self._stands_for: dict[tuple[Address, int], Address] = {}  # by local address and unit id
        self._lines: dict[Address, Modbus] = {}
        self.banks: dict[Address, dict[int, list[Bank]]] = {}
        battery_kind = (
            sunspec.SunSpecStorage if SunSpecVariant.STORAGE in variants else sunspec.SunSpecBms
        )
        for index, unit in enumerate(site.units):
            converter, bms = (
                devices.SimulatedConverter(simulation, index),
                devices.SimulatedBms(simulation, index),
            )
            converter_bank = partial(SunSpecConverter, converter, variants=variants)
            self._add(unit.converter, converter, converter_bank)
            bms_bank = partial(battery_kind, bms)
            self._add(unit.battery, bms, bms_bank)
        self.ports: list[Port] = []
        also_a_source = self._add_connection_meter(
            203 if SunSpecVariant.METER_203 in variants else 213
        )
        for name, source in zip(SOURCES, site.grid.sources, strict=False):
            nominal_v = site.source_voltage_v(source)
            if isinstance(source, MeterSource) and name != also_a_source:
                meter = devices.SimulatedMeter(simulation, name, nominal_v)
                self._add(source, meter, partial(sunspec.SunSpecMeter, meter))
            elif isinstance(source, PmuSource):
                address = self._local(Address(source.host, source.port))
                measure = partial(self._measure, nominal_v)
                server = pmu.PmuServer(
                    source,
                    site.grid.nominal_frequency_hz,
                    measure,
                    rate_fps=rate_fps,
                    host=address.host,
                )
                self.ports.append(Port(address, (name,), server))
        for address, banks in self.banks.items():
            names = tuple(bank.device.name for unit in banks.values() for bank in unit)
            self.ports.append(
                Port(address, names, ModbusServer(address, self._lines[address], banks))
            )
        self._open: set[Port] = set()

    def switch_off(self) -> None:
        """Stop every device that a command could start again."""
        for units in self.banks.values():
            for bank in (bank for banks in units.values() for bank in banks):
                if bank.can_be_started:
                    bank.switch(on=False)

    def server_of(self, device: str, index: int = 0) -> ModbusServer | pmu.PmuServer:
        """`index` is that of the unit whose converter or BMS it is."""
        servers = [port.server for port in self.ports if device in port.devices]
        unit = self.simulation.plant.units[index]
        return next(
            server
            for server in servers
            if not isinstance(server, ModbusServer)
            or any(b.device.name == device and b.device.unit is unit for b in server.banks)
        )

    async def __aenter__(self) -> Self:
        try:
            await self._follow_faults()
        except BaseException:
            await self._close_ports()
            raise
        self.running = asyncio.create_task(self._keep_ticking())
        return self

    async def __aexit__(self, *_: object) -> None:
        self.running.cancel()
        await asyncio.wait([self.running])
        await self._close_ports()
        if not self.running.cancelled():
            self.running.result()

    def _add_connection_meter(self, model: int) -> str | None:
        """Return the name of the grid source that it also is, if it is one."""
        site = self.simulation.site
        if not (settings := site.connection.meter):
            return None
        also, nominal_v = None, site.grid.nominal_voltage_v
        for name, source in zip(SOURCES, site.grid.sources, strict=False):
            if settings.is_also(source):
                also, nominal_v = name, site.source_voltage_v(source)
        meter = ConnectionMeter(self.simulation, settings, nominal_v, also)
        bank = partial(sunspec.SunSpecMeter, meter, model=model)
        self._add(settings, meter, bank)
        return also

    def _add(
        self,
        settings: Polled,
        device: devices.SimulatedDevice,
        as_sunspec: Callable[..., Bank],
    ) -> None:
        modbus, profile = settings.modbus, settings.profile
        unit = self._banks_at(modbus)
        # Devices that share a unit id share its registers: SunSpec models go in one chain.
        chain = [bank for bank in unit if isinstance(bank, sunspec.SunSpecBank)]
        bank = (
            MappedBank(device, profile, settings.timeout_s(0.0))
            if profile
            else as_sunspec(after=chain[-1] if chain else None)
        )
        for name, place in modbus.by_endpoint(profile).items():
            own = bank.endpoints.get(name, bank)
            for other in (unit := self._banks_at(place)):
                if any(own.words[f].keys() & other.words[f].keys() for f in (3, 4)):
                    both = f"the {other.device.name} and the {device.name}"
                    where = f"at {place.address}, unit {place.unit}"
                    raise InputError(f"{where}, {both} have registers in common")
            unit.append(own)
        for unit_id, further in bank.other_units.items():
            self.banks[self._local(modbus.address)].setdefault(unit_id, []).append(further)

    def _banks_at(self, modbus: Modbus) -> list[Bank]:
        local = self._local(modbus.address)
        real = self._stands_for.setdefault((local, modbus.unit), modbus.address)
        unlike = self._lines.setdefault(local, modbus).is_rtu != modbus.is_rtu
        if unlike or (real != modbus.address and self.simulation.site.units[1:]):
            raise InputError(
                f"the devices at {self._lines[local].address if unlike else real} and "
                f"{modbus.address} would both be served at {local}, "
                f"unit {modbus.unit}; --write-site FILE gives each a port of its own"
            )
        return self.banks.setdefault(local, {}).setdefault(modbus.unit, [])

    def _local(self, address: Address) -> Address:
        if not address.port:  # a serial port
            return address
        return Address(self._bind or loopback_for(address.host), address.port)

    def _measure(self, nominal_v: float) -> tuple[float, float]:
        simulation = self.simulation
        simulation.catch_up(simulation.plant.units[0])
        if self._grid_is_lost:
            return simulation.site.grid.nominal_frequency_hz, nominal_v  # and the frame is flagged
        return simulation.frequency_hz, simulation.voltage_pu * nominal_v

    @property
    def _grid_is_lost(self) -> bool:
        return math.isnan(self.simulation.frequency_hz + self.simulation.voltage_pu)

    async def _keep_ticking(self) -> None:
        tick_s = TICK_S * max(1, len(self.simulation.plant.units) / UNITS_PER_TICK)
        while True:
            await asyncio.sleep(tick_s)
            await self._follow_faults()

    async def _follow_faults(self) -> None:
        simulation = self.simulation
        simulation.catch_up()
        for port in self.ports:
            if isinstance(server := port.server, ModbusServer):
                for bank in server.banks:
                    bank.tick()
                offline = _port_is_closed(server)
            else:
                name = port.devices[0]
                named = (fault.partition("_") for fault in simulation.faults)
                server.faults = {fault for source, _, fault in named if source == name}
                server.faults |= {"invalid"} if self._grid_is_lost else set()
                server.drop_frames += simulation.faults.once(f"{name}_lost_frame")
                offline = f"{name}_offline" in simulation.faults
            if offline and port in self._open:
                self._open.remove(port)
                await server.stop()
            elif not offline and port not in self._open:
                try:
                    await server.start()
                except OSError as error:
                    hint = "serve --write-site FILE takes free ports"
                    raise BessdError(f"cannot listen on {port.address}: {error}; {hint}") from None
                self._open.add(port)

    async def _close_ports(self) -> None:
        while self._open:
            await self._open.pop().server.stop()
