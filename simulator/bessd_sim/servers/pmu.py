"""A PMU that streams C37.118 over TCP or UDP, and misbehaves on request."""

import asyncio
import cmath
import math
import random
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

from bessd.config.links import PmuSource
from bessd.devices.pmu.c37118.config import Channel, Config, Format, PmuStation
from bessd.devices.pmu.c37118.data import STAT_BAD_DATA, STAT_CONFIG_CHANGE, DataCodec, Sample
from bessd.devices.pmu.c37118.framing import Frame, FrameType, PmuCommand, Splitter
from bessd_sim.servers.transport import loopback_for

FLOAT_POLAR = Format.POLAR | Format.FLOAT_PHASORS | Format.FLOAT_FREQUENCY

_TIME_BASE = 1_000_000
_ANNOUNCE_S = 60.0  # the 2005 edition flags a change for the minute that follows it
_DEAD_HZ = 65.536
_BEHIND_S = 30
_CLOCK_STEPS_S = {"leap_second": 1, "clock_step": 3600}
_LAYOUT_FAULTS = {"reconfigured", "slow_rate", "sequence_phasors"}
_MAX_BACKLOG_BYTES = 65536
_MAX_UDP_CLIENTS = 16  # a client that is killed never turns its data off


class _Measurement(NamedTuple):
    tick: int
    frequency_hz: float
    voltage_v: float
    angle_rad: float


class _Client:
    def __init__(self, transport: asyncio.BaseTransport, udp_address: Any = None) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.splitter = Splitter()
        self.data_is_on = False
        self._udp_address = udp_address
        self._held = b""

    def send(self, frame: bytes, hold_bytes: int = 0) -> None:
        """Send a frame, except for some bytes at its end, which go with the next one."""
        if self.transport.is_closing():
            return
        if self.transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
            return
        cut = len(frame) - hold_bytes
        data, self._held = self._held + frame[:cut], frame[cut:]
        if self._udp_address:
            cast(asyncio.DatagramTransport, self.transport).sendto(data, self._udp_address)
        else:
            self.transport.write(data)


class PmuServer:
    """Serves what `measure` returns: the frequency in Hz and the line-to-line voltage in V.

    `faults` and `drop_frames` may be changed at any time. The faults are those of `faults.grid`,
    without their prefix.
    """

    def __init__(
        self,
        source: PmuSource,
        nominal_frequency_hz: float,
        measure: Callable[[], tuple[float, float]],
        *,
        rate_fps: int = 50,
        host: str | None = None,
        number_format: Format = FLOAT_POLAR,
    ) -> None:
        self.faults: set[str] = set()
        self.drop_frames = 0
        self.config_delay_s = 2.0  # under the fault slow_config
        self.config_requests = 0
        self._past: deque[_Measurement] = deque(maxlen=_BEHIND_S * rate_fps + 1)
        self._backlog = 0.0  # in frames
        self._source = source
        self._nominal_frequency_hz = nominal_frequency_hz
        self._measure = measure
        self._rate_fps = rate_fps
        self._host = host or loopback_for(source.host)
        self._number_format = number_format
        self._random = random.Random(0)
        self._clients: dict[object, _Client] = {}
        self._listener: asyncio.Server | asyncio.DatagramTransport | None = None
        self._streaming: asyncio.Task[None] | None = None
        self._epoch_s = 0
        self._revision = 0
        self._announce_until_s = -math.inf

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._epoch_s = self._epoch_s or round(time.time() - loop.time())
        self._last = _Measurement(int(loop.time() * self._rate_fps), *self._measure(), 0.0)
        # Integer phasors need a range. On a dead grid, allow for any transmission voltage.
        self._full_scale_v = 2 * (self._source.nominal_voltage_v or self._last.voltage_v or 400e3)
        self._configure()
        await self._listen()
        self._streaming = asyncio.create_task(self._stream())

    async def _listen(self) -> None:
        loop, self._moved = asyncio.get_running_loop(), "next_port" in self.faults
        address = self._host, self._source.port + self._moved
        if self._source.transport == "udp":
            self._listener, _ = await loop.create_datagram_endpoint(lambda: _Port(self), address)
        else:
            self._listener = await loop.create_server(lambda: _Port(self), *address)

    def _close(self, listener: asyncio.Server | asyncio.DatagramTransport) -> None:
        for client in self._clients.values():
            client.transport.abort()
        self._clients.clear()
        listener.close()

    async def stop(self) -> None:
        listener, streaming = self._listener, self._streaming
        if listener is None or streaming is None:
            return
        self._listener = self._streaming = None
        self._close(listener)
        streaming.cancel()
        await asyncio.wait([streaming])
        await asyncio.sleep(0)  # the sockets close on the loop's next turn
        if not streaming.cancelled():
            streaming.result()

    def _configure(self) -> None:
        self._layout_faults = self.faults & _LAYOUT_FAULTS
        number_format, full_scale_v = self._number_format, self._full_scale_v
        if "reconfigured" in self.faults:
            number_format ^= Format.POLAR | Format.FLOAT_PHASORS
            full_scale_v *= 1.5
        scale = min(0xFFFFFF, math.ceil(full_scale_v / math.sqrt(3) / 0x7FFF * 1e5))
        names = self._source.phasors or ("VA", "VB", "VC")
        if "sequence_phasors" in self.faults and not self._source.phasors:
            names = "V1", "V2", "V0"
        live = PmuStation(
            name="bessd-sim",
            idcode=self._source.idcode,
            format=number_format,
            nominal_frequency_hz=self._nominal_frequency_hz,
            phasors=tuple(Channel(name, scale=scale) for name in names),
            revision=self._revision % 0x10000,
        )
        stations = _concentrator(live, self._source.station) if self._source.station else (live,)
        self._config = Config(
            _TIME_BASE, 1 if "slow_rate" in self.faults else self._rate_fps, stations
        )
        self._codec = DataCodec(self._config)

    def _follow_reconfiguration(self) -> None:
        if self._layout_faults != self.faults & _LAYOUT_FAULTS:
            self._revision += 1
            self._announce_until_s = asyncio.get_running_loop().time() + _ANNOUNCE_S
            self._configure()

    def _obey(self, client: _Client, data: bytes) -> None:
        for frame in client.splitter.feed(data):
            if frame.idcode != self._source.idcode or "silent" in self.faults:
                continue
            match PmuCommand.decode(frame):
                case PmuCommand.SEND_CONFIG_2:
                    self.config_requests += 1
                    answer = self._frame(FrameType.CONFIG_2, self._config.encode())
                    if "slow_config" in self.faults:
                        loop = asyncio.get_running_loop()
                        loop.call_later(self.config_delay_s, client.send, answer)
                    else:
                        client.send(answer)
                case PmuCommand.DATA_ON:
                    client.data_is_on = True
                case PmuCommand.DATA_OFF:
                    client.data_is_on = False

    async def _stream(self) -> None:
        loop = asyncio.get_running_loop()
        tick = self._last.tick
        while True:
            tick = max(tick + 1, int(loop.time() * self._rate_fps))  # skip what we have missed
            await asyncio.sleep(tick / self._rate_fps - loop.time())
            if self._listener and self._moved != ("next_port" in self.faults):
                self._close(self._listener)
                await self._listen()
            self._follow_reconfiguration()
            if "frozen" not in self.faults:
                self._take_measurement(tick)
            if self.drop_frames > 0:
                self.drop_frames -= 1
            elif "silent" not in self.faults and tick % (self._rate_fps // self._config.rate) == 0:
                self._broadcast(tick, announce=loop.time() < self._announce_until_s)

    def _take_measurement(self, tick: int) -> None:
        frequency_hz, voltage_v = self._measure()
        # A synchrophasor turns at the difference from nominal frequency.
        elapsed_s = (tick - self._last.tick) / self._rate_fps
        turns = (frequency_hz - self._nominal_frequency_hz) * elapsed_s
        angle_rad = self._last.angle_rad + (math.tau * turns if math.isfinite(turns) else 0.0)
        self._past.append(_Measurement(tick, frequency_hz, voltage_v, angle_rad % math.tau))
        self._backlog = self._backlog + 0.2 if "falling_behind" in self.faults else 0.0
        late = _BEHIND_S * self._rate_fps if "behind" in self.faults else int(self._backlog)
        self._last = self._past[max(-1 - late, -len(self._past))]._replace(tick=tick - late)

    def _broadcast(self, tick: int, announce: bool) -> None:
        frame = self._frame(FrameType.DATA, self._codec.encode(self._samples(announce)))
        if "corrupt" in self.faults and tick % 5 == 0:
            frame = _garbled(frame, self._random)
        hold_bytes = self._random.randrange(len(frame)) if "split" in self.faults else 0
        for client in self._clients.values():
            if client.data_is_on:
                client.send(frame, hold_bytes)

    def _samples(self, announce: bool) -> list[Sample]:
        stations = self._config.stations
        stat = STAT_BAD_DATA * ("invalid" in self.faults) | STAT_CONFIG_CHANGE * announce
        stat |= 0xFFFF * ("stat_unset" in self.faults)
        samples = [Sample(stat, (0j,) * len(station.phasors), _DEAD_HZ) for station in stations]
        if "dead_station" not in self.faults:
            live = len(stations) // 2
            step_rad = math.tau / 3 * (1 if "reversed_phases" in self.faults else -1)
            phasors = tuple(
                cmath.rect(self._last.voltage_v / math.sqrt(3), self._last.angle_rad + i * step_rad)
                for i in range(len(stations[live].phasors))
            )
            if "sequence_phasors" in self.faults:
                phasors = (phasors[0], *(0.01 * phasor for phasor in phasors[1:]))
            samples[live] = Sample(stat, phasors, self._last.frequency_hz)
        return samples

    def _frame(self, kind: FrameType, body: bytes) -> bytes:
        second, tick = divmod(self._last.tick, self._rate_fps)
        second -= sum(step_s for fault, step_s in _CLOCK_STEPS_S.items() if fault in self.faults)
        fracsec = round(tick * _TIME_BASE / self._rate_fps)
        return Frame(kind, self._source.idcode, body, self._epoch_s + second, fracsec).encode()


class _Port(asyncio.Protocol, asyncio.DatagramProtocol):
    """One TCP connection, or the UDP socket that all clients share."""

    def __init__(self, server: PmuServer) -> None:
        self._server = server
        self._clients = server._clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        if self._server._source.transport == "tcp":
            self._clients[self] = _Client(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.pop(self, None)

    def data_received(self, data: bytes) -> None:
        if self._server._listener is None:  # accepted just as the server stopped
            self._transport.close()
        else:
            self._server._obey(self._clients[self], data)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        client = self._clients.setdefault(addr, _Client(self._transport, addr))
        self._server._obey(client, data)
        if not client.data_is_on:
            del self._clients[addr]
        elif len(self._clients) > _MAX_UDP_CLIENTS:
            del self._clients[next(iter(self._clients))]


def _concentrator(live: PmuStation, setting: str) -> tuple[PmuStation, ...]:
    """Give a station the name or id code in the setting, and put it between two dead ones."""
    setting = setting.strip()
    if setting.isdecimal() and str(int(setting) % 0x10000) == setting:
        live = replace(live, idcode=int(setting))
    else:
        live = replace(live, name=setting)
    before, after = (
        replace(live, name=f"bessd-sim dead {n}", idcode=(live.idcode + n) % 0x10000)
        for n in (1, 2)
    )
    return before, live, after


def _garbled(frame: bytes, chance: random.Random) -> bytes:
    at = chance.randrange(1, len(frame))
    flipped = frame[:at] + bytes([frame[at] ^ 0x10]) + frame[at + 1 :]
    truncated = frame[:at]
    oversized = frame[:2] + b"\xff\xff" + frame[4:]
    return chance.choice([flipped, truncated, oversized, chance.randbytes(len(frame))])
