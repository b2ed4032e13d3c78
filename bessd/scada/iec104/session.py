"""One connection: its frames, the answer to each request, and its sign of life."""

import asyncio
from contextlib import ExitStack, suppress

import structlog

from bessd.gil import rest
from bessd.scada.access import REQUESTS_PER_S, ScadaPeer
from bessd.scada.iec104.asdu import EVERY_STATION, HEADER_BYTES, AsduRequest, NegativeConfirmation
from bessd.scada.iec104.commands import CommandProcedure, group_name
from bessd.scada.iec104.link import (
    START_BYTES,
    LinkError,
    LinkLayer,
    LinkTimeout,
    OutgoingAsdu,
    bytes_after,
)
from bessd.scada.iec104.reporting import ValueReporter
from bessd.scada.iec104.station import ControlledStation
from bessd.scada.iec104.types import COMMAND_TYPES, MASTER, REQUESTS, Cot, Type

log = structlog.get_logger()

WHOLE_STATION = 20  # the qualifier of a general interrogation
TICK_S = 0.1


class Iec104Session:
    def __init__(
        self, station: ControlledStation, commands: CommandProcedure, peer: ScadaPeer
    ) -> None:
        self._station, self._commands, self._peer = station, commands, peer
        self._clock = asyncio.get_running_loop().time
        self._link = LinkLayer(station.settings, self._clock())
        self._reporter: ValueReporter | None = None  # while the connection is active
        self._active = ExitStack()

    async def run(self) -> None:
        """Until the connection is to be closed."""
        tasks = [asyncio.create_task(each()) for each in (self._read, self._tick)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except LinkTimeout as error:
            facts = {"sender": self._peer.host, "party": self._peer.party, "cause": str(error)}
            log.warning("master lost", master=MASTER, **facts)
        except LinkError as error:
            self._peer.refuse(str(error))
        finally:
            self._active.close()
            self._commands.forget(self._peer)
            for task in tasks:
                if not task.cancel() and not task.cancelled():
                    task.exception()  # or asyncio logs it, if both have failed

    async def _read(self) -> None:
        stream = self._peer.stream
        while True:
            start = await stream.read(START_BYTES)
            frame = start + await stream.read(bytes_after(start))
            if not self._peer.requests.allows():
                raise LinkError(f"over {REQUESTS_PER_S} frames a second")
            asdu = self._link.receive(frame, self._clock())
            self._follow_transfer()
            if self._reporter:
                self._reporter.report_changes()
                if asdu is not None:
                    self._answer(asdu, self._reporter)
            stream.write(self._link.due(self._clock()))
            await stream.drain()  # if it never reads, t1 ends this
            rest()
            await asyncio.sleep(0)  # or a master that sends ahead would starve the rest

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            if self._reporter:
                self._reporter.report_changes()
            self._peer.stream.write(self._link.due(self._clock()))
            rest()

    def _follow_transfer(self) -> None:
        """A connection is active from its STARTDT to its STOPDT."""
        station, peer = self._station, self._peer
        if not self._link.started:
            self._reporter = None
            self._active.close()
        elif not self._reporter:
            self._reporter = ValueReporter(station, station.group_of(group_name(peer)), self._link)
            if not peer.why_read_only:
                self._active.enter_context(station.keep_alives.active(peer.party, peer.host))

    def _reply(self, asdu: bytes) -> None:
        self._link.send(OutgoingAsdu(asdu))

    def _reply_at_once(self, asdu: bytes) -> None:
        """For a reply that comes between two frames. The next tick meets any error again."""
        self._reply(asdu)
        with suppress(LinkError, OSError):
            self._peer.stream.write(self._link.due(self._clock()))

    def _answer(self, data: bytes, reporter: ValueReporter) -> None:
        if len(data) < HEADER_BYTES:
            raise LinkError("its ASDU has no header")
        request = AsduRequest(data, self._station.settings.common_address)
        try:
            self._check_header(request)
            if request.type in COMMAND_TYPES:
                self._commands.take(request, request.message(), self._peer, self._reply_at_once)
            else:
                for asdu in self._replies(request, reporter):
                    self._reply(asdu)
        except NegativeConfirmation as refusal:
            self._peer.refuse(str(refusal))
            self._reply(request.mirrored(refusal.cause, negative=True))

    def _check_header(self, request: AsduRequest) -> None:
        ours, kind = self._station.settings.common_address, request.type
        if kind not in REQUESTS:
            raise NegativeConfirmation(f"type {kind} is not served", Cot.UNKNOWN_TYPE)
        if request.common_address not in (ours, ours if kind in COMMAND_TYPES else EVERY_STATION):
            why = f"the common address is {ours}, not {request.common_address}"
            raise NegativeConfirmation(why, Cot.UNKNOWN_COMMON_ADDRESS)
        if request.cause not in REQUESTS[kind]:
            why = f"type {kind} cannot have cause {request.cause}"
            raise NegativeConfirmation(why, Cot.UNKNOWN_CAUSE)

    def _replies(self, request: AsduRequest, reporter: ValueReporter) -> list[bytes]:
        message, address, monitored = request.message(), request.address, self._station.monitored
        if request.type == Type.C_RD_NA_1:
            if address not in monitored:
                raise NegativeConfirmation(f"{address} is not measured", Cot.UNKNOWN_ADDRESS)
            return [*reporter.asked_for([monitored[address]], Cot.REQUEST, request.originator)]
        if address:
            why = f"type {request.type} has the address 0, not {address}"
            raise NegativeConfirmation(why, Cot.UNKNOWN_ADDRESS)
        begun, done = request.mirrored(Cot.CONFIRMATION), request.mirrored(Cot.TERMINATION)
        if request.type == Type.C_CI_NA_1:  # there are no counters
            return [begun, done]
        if request.type != Type.C_IC_NA_1:  # a test, or a time: no master sets this clock
            return [begun]
        if message.request != WHOLE_STATION:
            raise NegativeConfirmation("the points are in no group: interrogate the station")
        values = reporter.asked_for(monitored.values(), Cot.INTERROGATED, request.originator)
        return [begun, *values, done]
