"""The Modbus devices at one address, with the ways in which real ones misbehave."""

import asyncio
import math
import random
import struct
from collections import Counter
from pathlib import Path

from bessd.config.links import Address, Modbus
from bessd_sim.servers.bank import Bank
from bessd_sim.servers.devices import SimulatedDevice
from bessd_sim.servers.transport import Listener, Reply
from bessd_sim.servers.writers import SetPointWrite

GARBLED_ONE_IN = 20
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
STILL_WORKING, DEVICE_BUSY, NO_SUCH_UNIT = 5, 6, 11
_MOST_READ, _MOST_WRITTEN = 125, 123


class ModbusServer:
    def __init__(self, address: Address, line: Modbus, units: dict[int, list[Bank]]) -> None:
        """`line` gives the framing, and the baud rate of a serial port."""
        self._address, self._line, self._units = address, line, units
        self.banks = [bank for banks in units.values() for bank in banks]
        self._listener = Listener(self.handle, line.is_rtu, self._any_has)
        self._random = random.Random(0)
        self._replies = 0
        self._replied_at_s = -math.inf
        self.requests: Counter[tuple[int, int]] = Counter()  # by unit and function
        self.setting_writes = 0

    @property
    def connections(self) -> int:
        return len(self._listener.clients)

    async def start(self) -> None:
        if self._line.serial:
            self._listener.start_pty(Path(self._line.serial), self._line.baud)
        else:
            await self._listener.start(*self._address)

    async def stop(self) -> None:
        await self._listener.stop()

    def handle(self, unit: int, request: bytes) -> Reply | None:
        """Answer one request, or stay silent."""
        function = request[0]
        if not (banks := self._units.get(unit)):
            return None if self._line.is_rtu else Reply(_refusal(function, NO_SUCH_UNIT))
        if function not in (3, 4, 6, 16):
            return Reply(_refusal(function, ILLEGAL_FUNCTION))
        if not (parsed := _parse(request)):
            return Reply(_refusal(function, ILLEGAL_VALUE))
        address, count, values = parsed
        table = 4 if function == 4 else 3
        bank = banks[0]
        if address not in bank.words[table]:
            bank = next((other for other in banks if address in other.words[table]), bank)
        device, now_s = bank.device, asyncio.get_running_loop().time()
        self.requests[unit, function] += 1
        device.simulation.catch_up(device.unit)
        faulty = device.is_faulty
        if not device.powered or (faulty and self._ignores(bank, address, now_s)):
            return None
        start = address + (faulty and device.has("off_by_one"))
        if faulty and (objection := self._objection(device, function, count)):
            pdu = _refusal(function, objection)
        elif values:
            failure = self._write(bank, start, values)
            pdu = _refusal(function, failure) if failure else request[:5]
        elif words := _read(bank, table, range(start, start + count)):
            pdu = struct.pack(f">BB{count}H", function, 2 * count, *words)
        else:
            pdu = _refusal(function, ILLEGAL_ADDRESS)
        if faulty:
            return self._spoiled(bank, pdu, now_s)
        self._replied_at_s, self._replies = now_s, self._replies + 1
        return Reply(pdu)

    def _ignores(self, bank: Bank, address: int, now_s: float) -> bool:
        device = bank.device
        since_ms = {
            "needs_pause": 1000 * (now_s - self._replied_at_s),
            "connect_pause": 1000 * (now_s - self._listener.connected_s),
        }
        return (
            device.has("silent")
            or device.has("offline")
            or any(device.has(f) and ms < device.amount(f) - 0.1 for f, ms in since_ms.items())
            or (device.has("no_end_marker") and address >= max(bank.words[3], default=0) - 1)
        )

    def _objection(self, device: SimulatedDevice, function: int, count: int) -> int | None:
        """The exception with which this device turns down a request that is in order."""
        for fault, code in (("busy_one_in", DEVICE_BUSY), ("working_one_in", STILL_WORKING)):
            if device.has(fault) and self._random.random() * device.amount(fault) < 1:
                return code
        if device.has("busy"):
            return DEVICE_BUSY
        if function in (3, 4):
            return ILLEGAL_VALUE if count > device.amount("max_read", math.inf) else None
        if function == 16 and count == 1 and device.has("function_6_only"):
            return ILLEGAL_FUNCTION
        return min(int(device.amount("refuses_writes")), 255)

    def _write(self, bank: Bank, start: int, words: list[int]) -> int | None:
        addresses = range(start, start + len(words))
        if not bank.writable.issuperset(addresses):
            return ILLEGAL_ADDRESS
        self.setting_writes += not bank.settings.isdisjoint(addresses)
        if not bank.device.has("ignores_writes"):
            if not bank.settings.isdisjoint(addresses):
                bank.refresh()  # so that enabling acts on what the set-point register now holds
            bank.words[3].update(zip(addresses, _swapped(bank, 3, addresses, words), strict=True))
            device, commands = bank.device, bank.device.commands
            bank.written(addresses)
            if device.commands != commands:
                unit, now_s = device.unit, asyncio.get_running_loop().time()
                powers_kw = unit.set_point["p_kw"], unit.p_kw
                write = SetPointWrite(now_s, unit.settings.name, self._listener.asking, *powers_kw)
                device.simulation.writers.note(write)
        return None

    def _spoiled(self, bank: Bank, pdu: bytes, now_s: float) -> Reply | None:
        """The reply as this device sends it."""
        device, function = bank.device, pdu[0]
        if device.once("lost_reply") or device.once("lost_frame"):
            return None
        late = device.once("late_reply")
        delay_s = device.amount("late_reply" if late else "reply_delay") / 1000
        self._replied_at_s = now_s + (0.0 if late else delay_s)
        self._replies += 1
        if device.has("short_reply") and function in (3, 4):
            pdu = bytes([function, pdu[1] - 2]) + pdu[2:-2]
        if device.has("wrong_echo") and function in (6, 16):
            pdu = pdu[:2] + bytes([pdu[2] ^ 1]) + pdu[3:]
        if not self._replies % GARBLED_ONE_IN and (device.has("garbled") or device.has("corrupt")):
            pdu = self._random.randbytes(len(pdu))
        return Reply(pdu, delay_s, stale=late)

    def _any_has(self, fault: str) -> bool:
        return any(bank.device.has(fault) for bank in self.banks)


def _refusal(function: int, code: int) -> bytes:
    return bytes([function | 0x80, code])


def _parse(request: bytes) -> tuple[int, int, list[int]] | None:
    """The address, the count and any words to write. None if the request is malformed."""
    if len(request) < 5:
        return None
    function, address, count = struct.unpack_from(">BHH", request)
    if function == 6:
        return address, 1, [count]
    if function != 16:
        return (address, count, []) if 1 <= count <= _MOST_READ else None
    if not (1 <= count <= _MOST_WRITTEN and len(request) - 6 == 2 * count == request[5]):
        return None
    return address, count, list(struct.unpack_from(f">{count}H", request, 6))


def _read(bank: Bank, function: int, addresses: range) -> list[int] | None:
    bank.before_read(addresses)
    try:
        words = list(map(bank.words[function].__getitem__, addresses))
    except KeyError:
        return None
    return _swapped(bank, function, addresses, words)


def _swapped(bank: Bank, function: int, addresses: range, words: list[int]) -> list[int]:
    if bank.device.has("swapped_words"):
        for index, address in enumerate(addresses[:-1]):
            if (function, address) in bank.wide:
                words[index], words[index + 1] = words[index + 1], words[index]
    return words
