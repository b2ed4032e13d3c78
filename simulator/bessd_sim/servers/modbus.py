"""A pymodbus server for the devices at one address, with the ways in which real ones misbehave."""

import asyncio
import math
import random
from collections import Counter
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from bessd_sim.servers.bank import Bank

GARBLED_ONE_IN = 20
_UNIT_BYTE, _FUNCTION_BYTE = 6, 7
_SWALLOWED = ExcCodes.NEGATIVE_ACKNOWLEDGE  # marks a reply that is never to leave


class ModbusServer:
    def __init__(self, host: str, port: int, units: dict[int, list[Bank]]) -> None:
        self._address, self._units = (host, port), units
        self.banks = [bank for banks in units.values() for bank in banks]
        self._answering: dict[int, Bank] = {}  # by unit: the bank that had the last request
        self._server: ModbusTcpServer | None = None
        self._random = random.Random(0)
        self._replies = 0
        self._replied_at_s = -math.inf
        self._late: set[int] = set()
        self.requests: Counter[tuple[int, int]] = Counter()  # by unit and function
        self.setting_writes = 0

    @property
    def connections(self) -> int:
        return len(self._server.active_connections) if self._server else 0

    async def start(self) -> None:
        devices = [
            SimDevice(unit, _address_space(banks), action=partial(self._serve, unit))
            for unit, banks in self._units.items()
        ]
        server = ModbusTcpServer(
            devices,
            address=self._address,
            trace_packet=self._on_wire,
            trace_connect=self._on_connect,
        )
        if not await server.listen():
            raise OSError("the address is in use, or not one of this machine's")
        self._server = server

    async def stop(self) -> None:
        if self._server:
            self._server.close()
            self._server = None

    async def _serve(
        self,
        unit: int,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        table, banks = 4 if function == 4 else 3, self._units[unit]
        bank = self._answering[unit] = next(
            (b for b in banks if address in b.words[table]), banks[0]
        )
        device = bank.device
        if function not in (3, 4, 6, 16):
            return ExcCodes.ILLEGAL_FUNCTION
        if function == 6 and values is None:
            return None  # pymodbus reading back what it will echo
        self.requests[unit, function] += 1
        idle_s = asyncio.get_running_loop().time() - self._replied_at_s
        device.world.catch_up()
        if device.has("silent") or idle_s < device.amount("needs_pause") / 1000 - 1e-4:
            return _SWALLOWED
        if device.has("busy"):
            return ExcCodes.DEVICE_BUSY
        delay_ms = device.amount("reply_delay")
        late = device.once("late_reply")
        start = address + device.has("off_by_one")
        if values is None:
            words = _read(bank, table, range(start, start + count))
            failure = ExcCodes.ILLEGAL_ADDRESS if words is None else None
        else:
            words, failure = None, self._write(bank, start, [int(value) for value in values])
        if delay_ms or late:
            await asyncio.sleep((device.amount("late_reply") if late else delay_ms) / 1000)
        if late:
            self._late.add(unit)
        if words:
            registers[address - first : address - first + count] = words
        return failure

    def _write(self, bank: Bank, start: int, words: list[int]) -> ExcCodes | None:
        addresses = range(start, start + len(words))
        if not bank.writable.issuperset(addresses):
            return ExcCodes.ILLEGAL_ADDRESS
        self.setting_writes += not bank.settings.isdisjoint(addresses)
        if not bank.device.has("ignores_writes"):
            if not bank.settings.isdisjoint(addresses):
                bank.refresh()  # so that enabling acts on what the set-point register now holds
            bank.words[3].update(zip(addresses, _swapped(bank, 3, addresses, words), strict=True))
            bank.written(addresses)
        return None

    def _on_wire(self, sending: bool, packet: bytes) -> bytes:
        if not sending or not (bank := self._answering.get(packet[_UNIT_BYTE])):
            return packet
        device, function = bank.device, packet[_FUNCTION_BYTE]
        swallowed = function & 0x80 and packet[-1] == _SWALLOWED
        if swallowed or device.once("lost_reply") or device.once("lost_frame"):
            return b""
        self._replied_at_s = asyncio.get_running_loop().time()
        self._replies += 1
        reply = bytearray(packet)
        if packet[_UNIT_BYTE] in self._late:
            self._late.remove(packet[_UNIT_BYTE])
            reply[:2] = bytes(2)
        if device.has("short_reply") and function in (3, 4):
            del reply[-2:]
            reply[5] -= 2
            reply[8] -= 2
        if device.has("wrong_echo") and function in (6, 16):
            reply[9] ^= 1
        if (device.has("garbled") or device.has("corrupt")) and not self._replies % GARBLED_ONE_IN:
            reply[_FUNCTION_BYTE:] = self._random.randbytes(len(reply) - _FUNCTION_BYTE)
        return bytes(reply)

    def _on_connect(self, connected: bool) -> None:
        one_only = any(bank.device.has("one_connection") for bank in self.banks)
        if connected and one_only and self._server:
            for surplus in list(self._server.active_connections.values())[1:]:
                surplus.close()


def _read(bank: Bank, function: int, addresses: range) -> list[int] | None:
    bank.refresh()
    try:
        words = [bank.words[function][address] for address in addresses]
    except KeyError:
        return None
    return _swapped(bank, function, addresses, words)


def _swapped(bank: Bank, function: int, addresses: range, words: list[int]) -> list[int]:
    if bank.device.has("swapped_words"):
        for index, address in enumerate(addresses[:-1]):
            if (function, address) in bank.wide:
                words[index], words[index + 1] = words[index + 1], words[index]
    return words


def _address_space(banks: list[Bank]) -> list[SimData]:
    """All that the banks may be asked for. They decide for themselves which addresses exist."""
    addresses = [address for bank in banks for table in bank.words.values() for address in table]
    first = max(min(addresses) - 1, 0)
    return [SimData(first, count=max(addresses) - first + 1, datatype=DataType.REGISTERS)]
