"""Says in the log and on the live page when a party is lost, and when it is back."""

import structlog

from bessd.control.cycle import Cycle
from bessd.control.plant.orders import InForce
from bessd.monitoring.status.orders import lost_parties
from bessd.monitoring.status.store import StatusStore

log = structlog.get_logger()


class PartyEvents:
    def __init__(self, store: StatusStore) -> None:
        self._store, self._ordered = store, InForce()
        self._lost: set[str] = set()

    def observe(self, cycle: Cycle) -> None:
        if cycle.standby:  # the node in control tells of the parties
            return
        if (ordered := cycle.decision.ordered) is self._ordered:
            return
        lost = lost_parties(ordered)
        for party in ordered.parties:
            if party.name in lost.keys() - self._lost:
                held = [str(o.quantity) for o in ordered.orders if o.party == party.name and o.held]
                log.warning("party lost", party=party.name, held=held)
                self._store.note("warning", lost[party.name])
            elif party.connected and party.name in self._lost:
                log.info("party connected again", party=party.name, sender=party.sender)
                self._store.note("good", f"The party {party.name} is connected again.")
        self._ordered, self._lost = ordered, set(lost)
