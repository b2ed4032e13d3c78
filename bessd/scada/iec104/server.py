"""Each connection: its requests, the values that go out unasked, and its sign of life."""

import asyncio
from contextlib import closing, suppress
from functools import partial
from typing import Any

from bessd.config.scada import Iec104ServerSettings
from bessd.gil import rest
from bessd.monitoring.status.store import StatusStore
from bessd.scada.access import AccessControl, RateLimit
from bessd.scada.commands import Submit
from bessd.scada.iec104.asdu import HEADER_BYTES, AsduRequest
from bessd.scada.iec104.link import link_over
from bessd.scada.iec104.points import MASTER
from bessd.scada.iec104.session import ControlledStation, Iec104Session
from bessd.scada.measurands import PointDatabase
from bessd.scada.presence import KeepAlives

SCAN_S = 0.1


async def serve(settings: Iec104ServerSettings, store: StatusStore, submit: Submit) -> None:
    """Until it is cancelled."""
    access = AccessControl(MASTER, settings, asyncio.get_running_loop().time)
    station = ControlledStation(
        settings, store, PointDatabase(store), access, submit, KeepAlives(MASTER, submit)
    )
    with closing(await access.open("IEC 104", partial(_serve_client, station))):
        await asyncio.Future()


async def _serve_client(
    station: ControlledStation,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    sender: str,
    rate: RateLimit,
) -> None:
    link = link_over(reader, writer, rate, partial(station.access.log_refusal, sender))
    connection = _Connection(station, link, sender)
    try:
        link.async_group.spawn(connection.report)
        link.async_group.spawn(connection.keep_alive)
        await connection.answer()
    finally:
        link.close()


class _Connection:
    def __init__(self, station: ControlledStation, link: Any, sender: str) -> None:
        self._station, self._link, self._sender = station, link, sender
        self._session = Iec104Session(station, sender)
        self._sending = asyncio.Lock()  # or an older value could overtake a newer one
        self._started = asyncio.Event()
        link.register_enabled_cb(lambda enabled: self._started.set() if enabled else None)

    async def answer(self) -> None:
        while True:
            data = bytes(await self._link.receive())
            if len(data) < HEADER_BYTES or not self._link.is_enabled:
                why = "its ASDU has no header" if self._link.is_enabled else "it sent no STARTDT"
                self._station.access.log_refusal(self._sender, why)
                return
            async with self._sending:
                request = AsduRequest(data, self._station.settings.common_address)
                await self._send(await self._session.answer(request))

    async def report(self) -> None:
        with suppress(ConnectionError):
            while True:
                await asyncio.sleep(SCAN_S)
                if self._link.is_enabled:
                    async with self._sending:
                        await self._send(self._session.changed_values())

    async def keep_alive(self) -> None:
        """A peer that only opens the port is no master."""
        await self._started.wait()
        if self._station.settings.control:
            party = self._station.store.site.party_of_host(self._sender) or ""
            with self._station.keep_alives.active(party, self._sender):
                await asyncio.Future()

    async def _send(self, asdus: list[bytes]) -> None:
        for asdu in asdus:
            await self._link.send(asdu)
        rest()
