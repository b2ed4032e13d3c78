"""The registers: reads from the last cycle, and writes that become orders."""

from concurrent.futures import Future
from enum import IntEnum

from bessd.config.scada import ModbusServerSettings
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Command, Quantity
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import Accepted, Submit
from bessd.scada.measurands import PointDatabase
from bessd.scada.sunspec import measurands
from bessd.scada.sunspec.controls import MASTER, Function, functions
from bessd.scada.sunspec.layout import BASE, SunSpecLayout, Value

HEARTBEATS = ("715.ControllerHb", "802.CtrlHb")  # kept for a master to read back, and no more


class Code(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    BUSY = 6
    NO_SUCH_UNIT = 11


class ExceptionReply(Exception):
    def __init__(self, code: Code, cause: str) -> None:
        super().__init__(cause)
        self.code = code


class SunSpecDevice:
    def __init__(self, settings: ModbusServerSettings, store: StatusStore, submit: Submit) -> None:
        self._store, self._submit, self._database = store, submit, PointDatabase(store)
        self._layout, self._functions = SunSpecLayout(store.site), functions(store.site)
        self._owners = {
            f"704.{function.name}{key}": (function, key)
            for function in self._functions
            for key in function.settings
        }
        self._starting_at = {point.address: point for point in self._layout.points.values()}
        self._waiting: dict[Quantity, Future[Accepted]] = {}
        self._cycle: Cycle | None = None
        self._has_adopted_orders = False
        self._image = bytearray(self._layout.blank)
        self._put(self._layout.fixed | dict.fromkeys(HEARTBEATS, 0))
        self._put(measurands.nameplate(store.site, settings))
        self._show(None)

    def tick(self, now_s: float) -> None:
        """Run the timers. If this is not called, the orders end all the same."""
        if not self._has_adopted_orders and (cycle := self._store.current()):
            self._has_adopted_orders = True
            for order in cycle.decision.ordered.orders:
                for function in self._functions:
                    if (order.master, order.quantity) == (MASTER, function.quantity):
                        left_s = order.until_s - cycle.decision.time_s
                        function.adopt(order.value or 0.0, cycle.monotonic_s + left_s)
        for function in self._functions:
            if following := function.lapse(now_s):
                self._place(function, following, "its reversion timer")

    def read(self, now_s: float, address: int, count: int) -> bytes:
        start, end = 2 * (address - BASE), 2 * (address + count - BASE)
        if start < 0 or end > len(self._image):
            raise ExceptionReply(
                Code.ILLEGAL_ADDRESS, f"a read of {count} at {address} leaves the map"
            )
        self.tick(now_s)
        if (cycle := self._store.current()) is not self._cycle:
            self._show(cycle)
        first, last = (self._layout.points[f"{model}.ID"].address for model in (704, 713))
        if address < last and address + count > first:
            for function in self._functions:
                self._put(function.shown(now_s))
        return bytes(self._image[start:end])

    def write(self, now_s: float, address: int, data: bytes, sender: str) -> None:
        """All or nothing. Read-only points lie between the functions, so a write is to one."""
        values = self._decoded(address, data)
        if beats := {name: values[name] for name in HEARTBEATS if name in values}:
            self._put(beats)
            return
        changes = {}
        for name, value in values.items():
            function, key = self._owners[name]
            if not function.settings[key].allows(value):
                raise ExceptionReply(Code.ILLEGAL_VALUE, f"{name} cannot be {value}")
            changes[key] = value
        if not self._store.current():  # or the order would begin whenever the loop next ran
            raise ExceptionReply(
                Code.DEVICE_FAILURE, f"the control loop is {self._store.state(None)}"
            )
        self.tick(now_s)
        self._place(function, function.write(now_s, changes), sender)

    def _decoded(self, address: int, data: bytes) -> dict[str, Value]:
        values = {}
        while data:
            point = self._starting_at.get(address)
            if not point or len(data) < 2 * point.size:
                raise ExceptionReply(
                    Code.ILLEGAL_ADDRESS, f"the write at {address} is of no whole point"
                )
            if point.name not in self._owners and point.name not in HEARTBEATS:
                raise ExceptionReply(Code.ILLEGAL_ADDRESS, f"{point.name} cannot be written")
            values[point.name] = point.decode(data[: 2 * point.size])
            address, data = address + point.size, data[2 * point.size :]
        return values

    def _place(self, function: Function, order: Command, sender: str) -> None:
        """The reply does not wait for the loop. Of the orders that do, only the last counts."""
        if waiting := self._waiting.get(function.quantity):
            waiting.cancel()
        self._waiting[function.quantity] = self._submit(order, sender)

    def _show(self, cycle: Cycle | None) -> None:
        self._cycle = cycle
        self._put(measurands.measured(cycle, self._database.of(cycle), self._store.site))

    def _put(self, values: dict[str, Value]) -> None:
        self._layout.put(self._image, values)
