"""Puts what became of each command that the handler was given into the audit trail."""

import time
from concurrent.futures import Future

from bessd.config.site import Site
from bessd.control.plant.commands import HTTP, Action, Command, CommandResult
from bessd.control.plant.parties import party_name
from bessd.errors import InputError
from bessd.records.audit.trail import AuditTrail
from bessd.scada.commands import CommandRequest


class CommandAudit:
    def __init__(self, trail: AuditTrail) -> None:
        self._trail = trail
        self._names: dict[int, str] = {}  # of the commands that wait for the next step

    def refused(
        self, site: Site, request: CommandRequest | Command, sender: str, party: str, why: Exception
    ) -> None:
        """Before a step has seen it. From any thread."""
        try:
            given = request if isinstance(request, Command) else request.command(site, time.time())
        except InputError:
            self._trail.refusal(HTTP, party, sender, _name(request), str(why))
        else:
            party = party_name(site, given.master, sender, party or given.party)
            command = given._replace(sender=sender, party=party)
            self._trail.command(_name(request), command, str(why) or repr(why))

    def expect(self, request: CommandRequest | Command, command: Command) -> None:
        if command.action is not Action.KEEP_ALIVE:
            self._names[command.number] = _name(request)

    def taken(self, result: CommandResult) -> None:
        if name := self._names.pop(result.command.number, None):
            self._trail.command(name, result.command, result.refusal, changes=bool(result.changed))

    def confirm(self, _: CommandResult) -> Future[str]:
        return self._trail.written()


def _name(request: CommandRequest | Command) -> str:
    if isinstance(request, CommandRequest):
        return request.verb()
    quantities = [quantity for quantity, _ in request.schedules]
    return " ".join(quantities) or request.action.name.lower()
