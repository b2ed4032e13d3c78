"""From a master's command to an order: its value, its time tag, and select-before-operate."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from bessd.config.scada import AddressedPoint
from bessd.control.plant import commands
from bessd.control.plant.commands import LIMITS, Command, Quantity
from bessd.errors import BessdError
from bessd.monitoring.status.formatting import span
from bessd.scada.access import COMMANDS_PER_S, ScadaPeer
from bessd.scada.commands import LOOP_ANSWERS_WITHIN_S, Accepted
from bessd.scada.iec104.asdu import AsduRequest, NegativeConfirmation, age_s, commanded_value
from bessd.scada.iec104.station import ControlledStation
from bessd.scada.iec104.types import MASTER, NORMALISED, SELECTED_S, SWITCHES, Cot

WARNING_KEY = "time tag of "

Reply = Callable[[bytes], None]


class SelectedPoint(NamedTuple):
    peer: ScadaPeer
    order: Command
    until_s: float


def group_name(peer: ScadaPeer) -> str:
    """A host that the site file does not name is a party by itself."""
    return peer.party or peer.host


class CommandProcedure:
    """Of the whole station, since a selection locks out the other parties."""

    def __init__(self, station: ControlledStation) -> None:
        self._station, self._store = station, station.context.store
        self._loop = asyncio.get_running_loop()
        self._selections: dict[int, SelectedPoint] = {}  # by address
        self._under_way: list[Command] = []  # the last decision does not show these yet

    def take(self, request: AsduRequest, message: Any, peer: ScadaPeer, reply: Reply) -> None:
        """An execute is confirmed once the controller has it. Later requests do not wait."""
        entry, order = self._commanded(request), None
        try:
            if peer.why_read_only:
                raise NegativeConfirmation(peer.why_read_only)
            selection = self._own_selection(request, entry, peer)
            if request.cause == Cot.DEACTIVATION:
                reply(request.mirrored(Cot.DEACTIVATION_CONFIRMATION, negative=not selection))
                return
            order = self._order(entry, request.type, message, peer)
            commands.check(order, self._store.site)
            self._check_time_tag(order, message.time, peer)
            self._operate(request, message.command.select, order, selection, peer, reply)
        except (NegativeConfirmation, BessdError) as refusal:
            peer.refuse(str(refusal), entry.point.name, order)
            deactivates = request.cause == Cot.DEACTIVATION
            cause = Cot.DEACTIVATION_CONFIRMATION if deactivates else Cot.CONFIRMATION
            reply(request.mirrored(cause, negative=True))

    def forget(self, peer: ScadaPeer) -> None:
        """A selection ends with its connection."""
        self._selections = {a: s for a, s in self._selections.items() if s.peer is not peer}

    def end_warnings(self) -> None:
        for key in self._store.warnings.copy():
            if key.startswith(WARNING_KEY):
                del self._store.warnings[key]

    def _commanded(self, request: AsduRequest) -> AddressedPoint:
        if not (entry := self._station.commanded.get(request.address)):
            raise NegativeConfirmation(f"{request.address} takes no command", Cot.UNKNOWN_ADDRESS)
        if entry.point.is_binary != (request.type in SWITCHES):
            why = f"{entry.point.name} takes no command of type {request.type}"
            raise NegativeConfirmation(why, Cot.UNKNOWN_ADDRESS)
        return entry

    def _own_selection(
        self, request: AsduRequest, entry: AddressedPoint, peer: ScadaPeer
    ) -> SelectedPoint | None:
        """Whatever its party sends to the point next, except a test, uses a selection up."""
        if not (selection := self._selections.get(entry.address)):
            return None
        if (holder := group_name(selection.peer)) == group_name(peer):
            return selection if request.is_test else self._selections.pop(entry.address)
        if self._loop.time() <= selection.until_s:
            raise NegativeConfirmation(f"{entry.point.name} is selected by {holder}")
        return None

    def _order(self, entry: AddressedPoint, kind: int, message: Any, peer: ScadaPeer) -> Command:
        point, site, given = entry.point, self._store.site, commanded_value(kind, message)
        if not math.isfinite(given):
            raise NegativeConfirmation(f"{point.name} cannot be {given}")
        if kind not in NORMALISED:
            value = given / entry.scale
        elif full_scale := point.full_scale(site):
            value = given * math.copysign(full_scale, entry.scale)
        else:
            raise NegativeConfirmation(f"{point.name} takes no normalised value")
        # The shortest decimal of a 32-bit float, so that 0.1 is not shown as 0.10000000149.
        value = float(f"{value * point.order_per_unit(site):.7g}") + 0.0
        quantity = Quantity(point.order)
        for_s = commands.afrr_hold_s(site) if quantity is Quantity.AFRR else math.inf
        meant = None if point.is_binary and not value else value
        return commands.order(quantity, meant, for_s, MASTER, peer.host)._replace(party=peer.party)

    def _check_time_tag(self, order: Command, tag: Any, peer: ScadaPeer) -> None:
        """Our own clock may be the wrong one, and that must not block a curtailment."""
        if tag is None:
            return
        who, settings = group_name(peer), self._station.settings
        off_s, key = age_s(tag, self._station.zone, time.time()), WARNING_KEY + who
        if abs(off_s) <= settings.max_command_age_s:
            self._store.warnings.pop(key, None)
            return
        how = f"{span(abs(off_s))} {'old' if off_s > 0 else 'ahead'}" if off_s < math.inf else ""
        self._store.warnings[key] = (
            f"The time tag of the last IEC 104 command from {who} was {how or 'invalid'}. "
            "Such a command is refused, unless it tightens a limit or pauses. "
            f"Check both clocks, and that the master uses the time zone {settings.time_zone}."
        )
        if not self._only_restricts(order):
            raise NegativeConfirmation(f"its time tag is {how or 'invalid'}")

    def _only_restricts(self, order: Command) -> bool:
        """Whether it pauses, or is no looser than any limit whose place it could take."""
        ((quantity, steps),), cycle = order.schedules, self._store.current()
        if quantity not in LIMITS or not cycle:
            return quantity is Quantity.PAUSE and bool(steps)
        # With no `parties`, an address may take over the limit of any other.
        limits_kw = [
            each.value
            for each in cycle.decision.ordered.orders
            if each.quantity is quantity
            and (each.party == order.party if order.party else each.master == MASTER)
        ]
        limits_kw += [
            each.schedules[0][1][0][1]
            for each in self._under_way
            if each.party == order.party and each.schedules[0][0] is quantity
        ]
        return all(kw is None or (steps[0][1] or 0.0) <= kw for kw in limits_kw)

    def _operate(
        self,
        request: AsduRequest,
        selects: bool,
        order: Command,
        selection: SelectedPoint | None,
        peer: ScadaPeer,
        reply: Reply,
    ) -> None:
        now_s = self._loop.time()
        differs = selection and selection.order.schedules != order.schedules
        if selects:
            if not request.is_test:
                self._selections[request.address] = SelectedPoint(peer, order, now_s + SELECTED_S)
            reply(request.mirrored(Cot.CONFIRMATION))
        elif differs or (selection and now_s > selection.until_s):
            raise NegativeConfirmation("it was selected with another value, or too long ago")
        elif request.is_test:
            _confirm(request, reply)
        elif not peer.commands.allows():
            raise NegativeConfirmation(f"over {COMMANDS_PER_S} commands a second")
        else:
            self._submit(request, order, peer, reply)

    def _submit(self, request: AsduRequest, order: Command, peer: ScadaPeer, reply: Reply) -> None:
        def answer(done: asyncio.Future[Accepted]) -> None:
            timer.cancel()
            self._under_way.remove(order)
            if done.cancelled():
                peer.refuse("the control loop did not answer", order.schedules[0][0], order)
            elif refusal := done.exception():
                peer.log_refusal(str(refusal))
            else:
                return _confirm(request, reply)
            reply(request.mirrored(Cot.CONFIRMATION, negative=True))

        self._under_way.append(order)
        submitted = self._station.context.submit(order, peer.host)
        # This withdraws only what the loop has not taken, so a refused command never acts later.
        timer = self._loop.call_later(LOOP_ANSWERS_WITHIN_S, submitted.cancel)
        asyncio.wrap_future(submitted).add_done_callback(answer)


def _confirm(request: AsduRequest, reply: Reply) -> None:
    reply(request.mirrored(Cot.CONFIRMATION))
    reply(request.mirrored(Cot.TERMINATION))
