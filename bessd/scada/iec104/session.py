"""What one master asks, and what it is told."""

import asyncio
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from bessd.config.scada import Iec104ServerSettings
from bessd.control.plant import commands
from bessd.control.plant.commands import Command, Quantity
from bessd.errors import InputError
from bessd.monitoring.status.store import StatusStore
from bessd.scada.access import COMMANDS_PER_S, AccessControl
from bessd.scada.commands import LOOP_ANSWERS_WITHIN_S, Submit
from bessd.scada.iec104.asdu import EVERY_STATION, AsduRequest, Cot, Type, measurements
from bessd.scada.iec104.points import MASTER, dead_bands
from bessd.scada.measurands import PointDatabase
from bessd.scada.presence import KeepAlives

SELECTED_S = 30.0  # from a select to its execute
WHOLE_STATION = 20  # the qualifier of a general interrogation

_KNOWN_TYPES = set(Type)
_COMMANDS = (Type.C_SC_NA_1, Type.C_SE_NC_1)


class ControlledStation(NamedTuple):
    """What the sessions share."""

    settings: Iec104ServerSettings
    store: StatusStore
    database: PointDatabase
    access: AccessControl
    submit: Submit
    keep_alives: KeepAlives


class NegativeConfirmation(Exception):
    def __init__(self, why: str, cause: Cot = Cot.CONFIRMATION) -> None:
        super().__init__(why)
        self.cause = cause


class Iec104Session:
    def __init__(self, station: ControlledStation, sender: str) -> None:
        self._station, self._settings, self._sender = station, station.settings, sender
        self._addresses = station.settings.addresses
        self._names = {address: name for name, address in self._addresses.items()}
        self._bands = dead_bands(station.store.site)
        self._reported: dict[str, float] = {}
        self._selected: dict[Quantity, tuple[Command, float]] = {}

    def changed_values(self) -> list[bytes]:
        """The values that have left their dead-band since this master last had them."""
        values, reported = self._station.database.read()._asdict(), self._reported
        moved = [
            name
            for name, value in values.items()
            if name not in reported
            or math.isnan(value) != math.isnan(reported[name])
            or abs(value - reported[name]) > self._bands[name]
        ]
        return self._report(moved, Cot.SPONTANEOUS)

    async def answer(self, request: AsduRequest) -> list[bytes]:
        try:
            return await self._answer(request, self._understood(request))
        except NegativeConfirmation as refusal:
            self._station.access.log_refusal(self._sender, str(refusal))
            return [request.mirrored(refusal.cause, negative=True)]

    def _understood(self, request: AsduRequest) -> Any:
        ours, kind = self._settings.common_address, request.type
        if kind not in _KNOWN_TYPES:
            raise NegativeConfirmation(f"type {kind} is not served", Cot.UNKNOWN_TYPE)
        if request.common_address not in (ours, ours if kind in _COMMANDS else EVERY_STATION):
            why = f"the common address is {ours}, not {request.common_address}"
            raise NegativeConfirmation(why, Cot.UNKNOWN_COMMON_ADDRESS)
        causes = [Cot.REQUEST if kind == Type.C_RD_NA_1 else Cot.ACTIVATION]
        if request.cause not in causes + [Cot.DEACTIVATION] * (kind in _COMMANDS):
            raise NegativeConfirmation(
                f"type {kind} cannot have cause {request.cause}", Cot.UNKNOWN_CAUSE
            )
        if (message := request.message()) is None:
            raise NegativeConfirmation(f"its request of type {kind} does not hold one whole object")
        return message

    async def _answer(self, request: AsduRequest, message: Any) -> list[bytes]:
        begun, done = (request.mirrored(Cot.CONFIRMATION), request.mirrored(Cot.TERMINATION))
        match request.type:
            case Type.C_IC_NA_1:
                if message.request != WHOLE_STATION:
                    raise NegativeConfirmation(
                        "the points are in no group: interrogate the station"
                    )
                values = self._report(self._bands, Cot.INTERROGATED, request.originator)
                return [begun, *values, done]
            case Type.C_CI_NA_1:  # there are no counters
                return [begun, done]
            case Type.C_RD_NA_1:
                if (name := self._names.get(message.io_address, "")) not in self._bands:
                    raise NegativeConfirmation(
                        f"{message.io_address} is not measured", Cot.UNKNOWN_ADDRESS
                    )
                return self._report([name], Cot.REQUEST, request.originator)
            case Type.C_CS_NA_1 | Type.C_TS_TA_1:  # no master sets this computer's clock
                return [begun]
        quantity = self._commanded(request, message.io_address)
        selected = self._selected.pop(quantity, None)
        if request.cause == Cot.DEACTIVATION:
            return [request.mirrored(Cot.DEACTIVATION_CONFIRMATION, negative=not selected)]
        order = self._order(quantity, message.command.value.value)
        now_s = asyncio.get_running_loop().time()
        if message.command.select:
            self._selected[quantity] = order, now_s + SELECTED_S
            return [begun]
        if selected and (selected[0] != order or now_s > selected[1]):
            raise NegativeConfirmation(
                f"{quantity} was selected with another value, or too long ago"
            )
        if not request.is_test:
            await self._carry_out(order)
        return [begun, done]

    def _commanded(self, request: AsduRequest, address: int) -> Quantity:
        name = self._names.get(address)
        if not name or name in self._bands:
            raise NegativeConfirmation(f"{address} takes no command", Cot.UNKNOWN_ADDRESS)
        if (name == Quantity.PAUSE) != (request.type == Type.C_SC_NA_1):
            raise NegativeConfirmation(
                f"{name} takes no command of type {request.type}",
                Cot.UNKNOWN_ADDRESS,
            )
        if not self._settings.control:
            raise NegativeConfirmation("it commanded, and scada.iec104.control is false")
        return Quantity(name)

    def _order(self, quantity: Quantity, value: float) -> Command:
        if not math.isfinite(value):
            raise NegativeConfirmation(f"{quantity} cannot be {value}")
        # The shortest decimal of a 32-bit float, so that 0.1 is not shown as 0.10000000149.
        meant = None if quantity is Quantity.PAUSE and not value else float(f"{value:.7g}")
        site = self._station.store.site
        for_s = commands.afrr_hold_s(site) if quantity is Quantity.AFRR else math.inf
        order = commands.order(quantity, meant, for_s, MASTER, self._sender)
        try:
            commands.check(order, site)
        except InputError as error:
            raise NegativeConfirmation(str(error)) from None
        return order

    async def _carry_out(self, order: Command) -> None:
        if not self._station.access.commands.allows():
            raise NegativeConfirmation(f"over {COMMANDS_PER_S} commands a second")
        try:
            async with asyncio.timeout(LOOP_ANSWERS_WITHIN_S):
                await asyncio.wrap_future(self._station.submit(order, self._sender))
        except TimeoutError:
            raise NegativeConfirmation("the control loop did not take the command") from None

    def _report(self, names: Iterable[str], cause: Cot, originator: int = 0) -> list[bytes]:
        now = self._station.database.read()
        values = {name: getattr(now, name) for name in names}
        self._reported |= values
        by_address = {self._addresses[name]: value for name, value in values.items()}
        return list(measurements(by_address, self._settings.common_address, cause, originator))
