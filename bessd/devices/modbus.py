"""One Modbus TCP connection, shared by every device behind the same host and port."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from bessd.config.links import Address

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "gateway path unavailable",
    11: "gateway got no reply",
}


class DeviceError(Exception):
    """A device cannot be used just now. The message is for the operator."""


class Unreachable(DeviceError):
    """There is no TCP connection."""


class NoReply(DeviceError):
    pass


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"{what} was refused: {_EXCEPTIONS.get(code, f'exception {code}')}")
        self.code = code


class Link:
    def __init__(self, address: Address, timeout_s: float, pause_s: float = 0.0) -> None:
        self.address = address
        self._timeout_s, self.pause_s = timeout_s, pause_s
        self.round_trips_s: deque[float] = deque(maxlen=100)  # the latest
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()
        self._free_at_s = -math.inf
        self.connections = 0

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        def send(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = client.read_holding_registers if function == 3 else client.read_input_registers
            return read(address, count=count, device_id=unit)

        what = f"reading {count} registers at {address}"
        reply = await self._exchange(what, send, lambda reply: len(reply.registers) == count)
        return list(reply.registers)

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> None:
        def send(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            if function == 6:
                return client.write_register(address, words[0], device_id=unit)
            return client.write_registers(address, words, device_id=unit)

        def echoed(reply: ModbusPDU) -> bool:
            rest = reply.registers == words if function == 6 else reply.count == len(words)
            return rest and reply.address == address

        await self._exchange(f"writing at {address}", send, echoed)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _exchange(
        self,
        what: str,
        send: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]],
        fits: Callable[[ModbusPDU], bool],
    ) -> ModbusPDU:
        loop = asyncio.get_running_loop()
        async with self._turn:
            in_step = False
            try:
                if self.pause_s:
                    await asyncio.sleep(self._free_at_s - loop.time())
                client = await self._connected()
                sent_s = loop.time()
                reply = await send(client)
                self.round_trips_s.append(loop.time() - sent_s)
                # pymodbus reports a short reply or a wrong echo as success.
                in_step = reply.isError() or fits(reply)
            except ModbusException:
                raise NoReply(f"no reply within {self._timeout_s * 1000:g} ms") from None
            finally:
                self._free_at_s = loop.time() + self.pause_s
                if not in_step:
                    self.close()  # or a late reply would be taken for the next one
                # Beneath pymodbus, a cancellation can turn into an error or get lost.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError
        if reply.isError():
            raise Refused(what, reply.exception_code)
        if not in_step:
            raise DeviceError(f"the reply to {what} does not match the request")
        return reply

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        await asyncio.sleep(0)  # the old socket closes first, as many devices take only one
        host, port = self.address
        client = self._client = AsyncModbusTcpClient(
            host, port=port, timeout=self._timeout_s, retries=0, reconnect_delay=0
        )
        if not await client.connect():
            raise Unreachable(f"cannot connect to {self.address}")
        self.connections += 1
        return client
