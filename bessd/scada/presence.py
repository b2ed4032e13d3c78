"""Tells the controller which parties have an active connection to one server."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from bessd.control.plant.commands import Action, Command
from bessd.scada.commands import Submit

KEEP_ALIVE_EVERY_S = 0.4
CONNECTED_FOR_S = 1.0  # after a keep-alive: no longer than the shortest `timeout_s`


class KeepAlives:
    """Used on its server's thread alone."""

    def __init__(self, master: str, submit: Submit) -> None:
        self._master, self._submit = master, submit
        self._active: Counter[tuple[str, str]] = Counter()

    @contextmanager
    def active(self, party: str, sender: str) -> Iterator[None]:
        """For as long as a connection counts. With no `parties`, the party is empty."""
        self._active[party, sender] += 1
        renewing = asyncio.create_task(self._keep_renewing(party, sender))
        try:
            yield
        finally:
            renewing.cancel()
            self._active -= Counter([(party, sender)])
            if not any((name or host) == (party or sender) for name, host in self._active):
                self._submit(Command(Action.KEEP_ALIVE, self._master, party=party), sender)

    async def _keep_renewing(self, party: str, sender: str) -> None:
        keep_alive = Command(Action.KEEP_ALIVE, self._master, for_s=CONNECTED_FOR_S, party=party)
        while True:
            waiting = self._submit(keep_alive, sender)
            await asyncio.sleep(KEEP_ALIVE_EVERY_S)
            waiting.cancel()  # so none pile up behind a loop that has stalled
