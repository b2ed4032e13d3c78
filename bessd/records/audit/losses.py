"""What becomes of the parties' orders with no command: losses, releases and fallback limits."""

from bessd.config.site import Site
from bessd.control.plant.commands import Quantity
from bessd.control.plant.decision import Decision
from bessd.control.plant.orders import FALLBACK, InForce, Order
from bessd.control.plant.parties import terms_of
from bessd.records.audit.lines import PARTY_CONNECTED, PARTY_LOST
from bessd.records.audit.trail import AuditTrail


class LossAudit:
    def __init__(self, trail: AuditTrail) -> None:
        self._trail, self._before = trail, InForce()
        self._lost: dict[str, bool] = {}  # as the trail has each party
        self._fallbacks: dict[tuple[str, Quantity, float | None], Order] = {}

    def observe(self, site: Site, decision: Decision) -> None:
        now, before = decision.ordered, self._before
        if now is before:
            return
        self._before = now
        kept = {(o.party, o.quantity, o.unit) for o in now.orders if o.master != FALLBACK}
        released = [
            order
            for order in before.orders
            if order.lapses_s <= min(decision.time_s, order.legs[-1][0])
            and (order.party, order.quantity, order.unit) not in kept
        ]
        for party in now.parties:
            if party.lost or party.connected:
                self._note(site, party.name, party.sender, lost=party.lost)
        for order in released:  # an address is no longer listed once its last order has ended
            self._note(site, order.party, order.sender, lost=True)
            self._event("order_released", order)
        fallbacks = {(o.party, o.quantity, o.value): o for o in now.orders if o.master == FALLBACK}
        for key in sorted(self._fallbacks.keys() - fallbacks.keys()):
            self._event("fallback_ended", self._fallbacks[key])
        for key in sorted(fallbacks.keys() - self._fallbacks.keys()):
            self._event("fallback_applied", fallbacks[key])
        self._fallbacks = fallbacks
        self._lost = {p.name: self._lost[p.name] for p in now.parties if p.name in self._lost}

    def _note(self, site: Site, party: str, sender: str, *, lost: bool) -> None:
        if self._lost.get(party) is not lost:
            self._lost[party] = lost
            name = PARTY_LOST if lost else PARTY_CONNECTED
            after_s = terms_of(site, party).on_loss.after_s if lost else None
            self._trail.event(name, party=party, sender=sender, after_s=after_s)

    def _event(self, name: str, order: Order) -> None:
        facts = {"quantity": str(order.quantity), "value": order.value, "unit": order.unit}
        self._trail.event(name, "done", order.party, order.sender, **facts)
