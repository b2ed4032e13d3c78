"""The registers: reads from the last cycle, and writes that become orders."""

from concurrent.futures import Future
from copy import deepcopy
from enum import IntEnum
from functools import lru_cache

from bessd.config.scada import ModbusServerSettings
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import LIMITS, Action, Command, Forbidden, Quantity, check
from bessd.control.plant.parties import party_name
from bessd.errors import InputError
from bessd.scada.commands import Accepted
from bessd.scada.context import ScadaContext
from bessd.scada.sunspec import measurands
from bessd.scada.sunspec.controls import MASTER, Function, functions
from bessd.scada.sunspec.layout import BASE, SunSpecLayout, Value

HEARTBEATS = ("715.ControllerHb", "802.CtrlHb")  # kept for a master to read back, and no more
OPERATIONS: dict[str, dict[Value, Action | None]] = {
    "802.AlmRst": {0: None, 1: Action.RESET},
    "802.SetOp": {"CONNECT": Action.START, "DISCONNECT": Action.STOP},
    # By this a master tells a battery of its inverter. The plant knows its own.
    "802.SetInvState": dict.fromkeys(f"INVERTER_{s}" for s in ("STOPPED", "STANDBY", "STARTED")),
}
MOST_SENDERS = 128  # whose registers are kept. Any other's are filled from its orders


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
    """Each party has its own model 704, so that none can see or change the controls of another."""

    def __init__(self, settings: ModbusServerSettings, context: ScadaContext) -> None:
        store = context.store
        self._store, self._submit, self._database = store, context.submit, context.database
        self._layout, blank = SunSpecLayout(store.site), functions(store.site)
        self._owners = {
            f"704.{function.name}{key}": (index, key)
            for index, function in enumerate(blank)
            for key in function.settings
        }
        self._functions_of = lru_cache(MOST_SENDERS)(lambda _party: deepcopy(blank))
        self._starting_at = {point.address: point for point in self._layout.points.values()}
        self._waiting: dict[tuple[str, Quantity], Future[Accepted]] = {}
        self._cycle: Cycle | None = None
        self._image = bytearray(self._layout.blank)
        self._put(self._layout.fixed | dict.fromkeys(HEARTBEATS, 0))
        self._put(measurands.nameplate(store.site, settings))
        self._show(None)

    def read(self, now_s: float, address: int, count: int, sender: str) -> bytes:
        start, end = 2 * (address - BASE), 2 * (address + count - BASE)
        if start < 0 or end > len(self._image):
            raise ExceptionReply(
                Code.ILLEGAL_ADDRESS, f"a read of {count} at {address} leaves the map"
            )
        if (cycle := self._store.current()) is not self._cycle:
            self._show(cycle)
        first, last = (self._layout.points[f"{model}.ID"].address for model in (704, 713))
        if address < last and address + count > first:
            for function in self._functions(now_s, self._party(sender)):
                self._put(function.shown(now_s))
        return bytes(self._image[start:end])

    def write(
        self, now_s: float, address: int, data: bytes, sender: str
    ) -> Future[Accepted] | None:
        """All or nothing. Returns what the reply must wait for, if anything."""
        values = self._decoded(address, data)
        if values.keys() <= self._owners.keys():
            return self._control(now_s, values, sender)
        actions = [_action(name, value) for name, value in values.items() if name in OPERATIONS]
        if actions:
            self._check(Command(Action.RESET, MASTER, sender))  # they all need the same right
        self._put({name: value for name, value in values.items() if name in HEARTBEATS})
        action = next(filter(None, actions), None)
        return self._submit(Command(action, MASTER), sender) if action else None

    def _control(
        self, now_s: float, values: dict[str, Value], sender: str
    ) -> Future[Accepted] | None:
        """Read-only points lie between the functions, so a write is to one."""
        party, changes = self._party(sender), {}
        own = self._functions(now_s, party)
        for name, value in values.items():
            index, key = self._owners[name]
            if not (function := own[index]).settings[key].allows(value):
                raise ExceptionReply(Code.ILLEGAL_VALUE, f"{name} cannot be {value}")
            changes[key] = value
        quantity = function.quantity
        order = Command(Action.ORDER, MASTER, sender, ((quantity, function.schedule(changes)),))
        self._check(order)
        changed = function.write(now_s, changes)
        if waiting := self._waiting.get((party, quantity)):
            waiting.cancel()  # of the orders that wait for the loop, only the last counts
        self._waiting = {key: each for key, each in self._waiting.items() if not each.done()}
        self._waiting[party, quantity] = done = self._submit(order, sender)
        # A set-point may come in every cycle of its sender's, so only a new limit is waited for.
        return done if changed and quantity in LIMITS else None

    def _check(self, command: Command) -> None:
        try:
            check(command, self._store.site)
        except InputError as error:
            code = Code.ILLEGAL_FUNCTION if isinstance(error, Forbidden) else Code.ILLEGAL_VALUE
            raise ExceptionReply(code, str(error)) from None
        if not self._store.current():  # or the order would begin whenever the loop next ran
            why = f"the control loop is {self._store.state(None)}"
            raise ExceptionReply(Code.DEVICE_FAILURE, why)

    def _party(self, sender: str) -> str:
        return party_name(self._store.site, MASTER, sender)

    def _functions(self, now_s: float, party: str) -> list[Function]:
        own: list[Function] = self._functions_of(party)
        for function in own:
            function.run_timer(now_s)
            waiting = self._waiting.get((party, function.quantity))
            if (not waiting or waiting.done()) and (cycle := self._store.current()):
                key = party, MASTER, function.quantity
                orders = cycle.decision.ordered.orders
                order = next((o for o in orders if (o.party, o.master, o.quantity) == key), None)
                function.follow(order, cycle)
        return own

    def _decoded(self, address: int, data: bytes) -> dict[str, Value]:
        values = {}
        while data:
            point = self._starting_at.get(address)
            if not point or len(data) < 2 * point.size:
                raise ExceptionReply(
                    Code.ILLEGAL_ADDRESS, f"the write at {address} is of no whole point"
                )
            if point.name not in (*self._owners, *HEARTBEATS, *OPERATIONS):
                raise ExceptionReply(Code.ILLEGAL_ADDRESS, f"{point.name} cannot be written")
            values[point.name] = point.decode(data[: 2 * point.size])
            address, data = address + point.size, data[2 * point.size :]
        return values

    def _show(self, cycle: Cycle | None) -> None:
        self._cycle = cycle
        self._put(measurands.measured(cycle, self._database.of(cycle), self._store.site))

    def _put(self, values: dict[str, Value]) -> None:
        self._layout.put(self._image, values)


def _action(name: str, value: Value) -> Action | None:
    if value not in OPERATIONS[name]:
        raise ExceptionReply(Code.ILLEGAL_VALUE, f"{name} cannot be {value}")
    return OPERATIONS[name][value]
