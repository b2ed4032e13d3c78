"""The command arbiter: it keeps what each party has ordered, whatever protocol brought it.

An order ends only by its own party, when its time is up, by its party's `on_loss`, or by a
permitted release. Rank chooses among the set-points, and deletes nothing.
"""

import math
from itertools import accumulate

from bessd.config.parties import MAX_PARTIES, OPERATOR_PARTY, SCADA_MASTERS
from bessd.config.site import Site
from bessd.control.plant.commands import (
    LIMITS,
    LIMITS_AND_HOLDS,
    OF_THE_PLANT,
    POWERS,
    RIGHTS,
    SEQUENCER,
    Command,
    Quantity,
    Schedule,
)
from bessd.control.plant.orders import FALLBACK, InForce, Order, PartyState, arbitrated
from bessd.control.plant.parties import Terms, is_address, party_name, terms_of
from bessd.control.plant.presence import Contact, Presence, lost_at_s
from bessd.control.snapshot import Retained, Stateful
from bessd.errors import BessdError, InputError
from bessd.text import listed

ORDERING_RIGHTS = frozenset([RIGHTS[q] for q in Quantity if q not in OF_THE_PLANT])


class CommandArbiter(Stateful):
    orders: Retained[list[Order]]  # the oldest first
    presence: Presence
    unrenewed: Retained[tuple[str, ...]] = ()

    def __init__(self, site: Site) -> None:
        self.orders, self.presence, self._site = [], Presence(), site
        self._in_force, self._valid_until_s = InForce(), -math.inf

    def place(self, now_s: float, command: Command) -> tuple[Quantity, ...]:
        """Returns the quantities that have changed: a renewal of the same value has not."""
        self.at(now_s)
        party = self._party_of(command)
        addresses = {order.party for order in self.orders if is_address(order.party)}
        if is_address(party) and len(addresses | {party}) > max(MAX_PARTIES, len(addresses)):
            raise BessdError(f"{MAX_PARTIES} SCADA addresses have orders, which is the limit")
        if command.master in SCADA_MASTERS and not self.presence.connected(now_s, party):
            self.keep_alive(now_s, command._replace(for_s=0.0))
        if self.unrenewed:
            self._note_renewal(party, [quantity for quantity, _ in command.schedules])
        self._valid_until_s = -math.inf
        return tuple([q for q, steps in command.schedules if self._place(now_s, command, q, steps)])

    def keep_alive(self, now_s: float, command: Command) -> None:
        """The party counts as connected for `for_s`. An order that has ended stays ended."""
        self.at(now_s)
        party, until_s = self._party_of(command), now_s + command.for_s
        at_s = max(until_s, now_s + self._terms_of(party).on_loss.after_s)
        self.presence.note(Contact(party, command.master, command.sender, until_s, at_s))
        self._valid_until_s = -math.inf

    def release(self, now_s: float, party: str) -> tuple[Quantity, ...]:
        """End the orders of a party that cannot end them itself. Returns their quantities."""
        in_force, terms = self.at(now_s), self._terms_of(party)
        if party not in (names := [each.name for each in in_force.parties]):
            known = f"; the parties are {listed(names)}" if names else ""
            raise InputError(f"no party named {party!r} has an order{known}")
        own = [order for order in in_force.orders if order.party == party]
        connected = self.presence.connected(now_s, party)
        if terms.releasable and not connected:
            self.presence.release(now_s, party)
            self._note_renewal(party, list(LIMITS))
        # A reload may have taken the right to an order from the party that gave it.
        elif not (own := [order for order in own if _lacks_right(order, terms)]):
            if connected:
                raise BessdError(f"{party} is connected, so only it can end its orders")
            raise BessdError(f"the site file does not say `releasable: true` of {party}")
        ended = dict.fromkeys([order.quantity for order in own])
        self.orders = [o for o in self.orders if o.party != party or o.quantity not in ended]
        self._valid_until_s = -math.inf
        return tuple(ended)

    def take_over(self, missed_commands: bool) -> None:
        """A start or a stop that was under way has ended with the process that ran it."""
        self.orders = [order for order in self.orders if order.master != SEQUENCER]
        if missed_commands:
            self.orders = [order for order in self.orders if order.quantity not in POWERS]
            site = self._site
            takes_orders = site.http.token_file or site.scada.servers
            names = [entry.name for entry in site.parties if ORDERING_RIGHTS & set(entry.may)]
            self.unrenewed = tuple(names or ([OPERATOR_PARTY] if takes_orders else []))
        self._valid_until_s = -math.inf

    def acknowledge(self) -> None:
        """An operator's reset ends the warning, but lifts no fallback limit."""
        self.unrenewed = tuple([name for name in self.unrenewed if self._fallback_limits(name)])
        self._valid_until_s = -math.inf

    def _note_renewal(self, party: str, quantities: list[Quantity]) -> None:
        if not self._fallback_limits(party) or any(each in LIMITS for each in quantities):
            others = [name for name in self.unrenewed if name != party]
            self.unrenewed = tuple(others) if self._site.parties else ()

    def review(self, units: list[str], after_outage: bool) -> None:
        """After a restore: the site file may now name the party of an order from an address."""
        orders = {
            (o.quantity, self._owner(o), o.master if o.quantity in OF_THE_PLANT else "", o.unit): o
            for o in self.orders
            if (o.unit is None or o.unit in units) and (o.outlasts_restart() or not after_outage)
        }
        self.orders = [order._replace(party=key[1]) for key, order in orders.items()]
        self.presence.contacts = [
            c._replace(party=party_name(self._site, c.master, c.sender, c.party))
            for c in self.presence.contacts
        ]
        self._valid_until_s = -math.inf

    def at(self, now_s: float) -> InForce:
        """A time before the last one is taken as the last."""
        if now_s >= self._valid_until_s:
            self._await_parties(now_s)
            self.orders = [
                _from(now_s, order)
                for order in self.orders
                if min(order.legs[-1][0], self._lapses_s(order)) > now_s
            ]
            parties = self._parties(now_s)
            orders = [self._judged(now_s, o) for o in self.orders] + self._fallbacks(parties)
            ranks = {party.name: self._terms_of(party.name).rank for party in parties}
            self._in_force = arbitrated(orders, ranks, parties)._replace(unrenewed=self.unrenewed)
            ends_s = [order.legs[0][0] for order in self.orders]
            self._valid_until_s = min([self.presence.next_change_s(now_s), *ends_s])
        return self._in_force

    def _place(self, now_s: float, command: Command, quantity: Quantity, steps: Schedule) -> bool:
        party = "" if quantity in OF_THE_PLANT else self._party_of(command)
        alike = [o for o in self.orders if o.quantity is quantity and o.unit == command.unit]
        replaced = [o for o in alike if self._may_replace(now_s, party, command.master, o)]
        old = next((order for order in replaced if order.party == party), None)
        values = [value for _, value in steps]
        before = [value for _, value in old.legs] if old else []
        starts_again = len(values) > 1 and command.master not in SCADA_MASTERS
        changed = starts_again or values != before or len(replaced) > (old is not None)
        if old and steps:
            changed |= (old.legs[-1][0] == math.inf) != (steps[-1][0] == math.inf)
        # A renewal keeps its place, so that it does not pass a newer order.
        place = self.orders.index(old) if old and not changed else len(self.orders)
        self.orders = [order for order in self.orders if order not in replaced]
        if steps:
            ends_s = list(accumulate([duration_s for duration_s, _ in steps], initial=now_s))
            legs = tuple(zip(ends_s[1:], values, strict=True))
            new = Order(quantity, command.master, command.sender, command.unit, legs, party)
            self.orders.insert(place, new)
        return changed

    def _may_replace(self, now_s: float, party: str, master: str, order: Order) -> bool:
        if order.party == party:
            return bool(party) or order.master == master
        is_partner = master == order.master and self._is_of_a_pair(order)
        return is_partner and not self.presence.connected(now_s, order.party)

    def _is_of_a_pair(self, order: Order) -> bool:
        """With no `parties`, any IEC 104 address may be the redundant partner of any other."""
        unnamed = not self._site.parties and is_address(order.party)
        return unnamed and order.master == "iec104" and order.quantity in LIMITS_AND_HOLDS

    def _contacts_behind(self, order: Order) -> list[Contact]:
        """Those whose connections keep this order alive."""
        if self._is_of_a_pair(order):
            return [contact for contact in self.presence.contacts if contact.master == order.master]
        return self.presence.of(order.party) if order.master in SCADA_MASTERS else []

    def _lapses_s(self, order: Order) -> float:
        contacts = self._contacts_behind(order)
        released = contacts and self._terms_of(order.party).on_loss.releases(RIGHTS[order.quantity])
        return lost_at_s(contacts) if released else math.inf

    def _judged(self, now_s: float, order: Order) -> Order:
        contacts, lapses_s = self._contacts_behind(order), self._lapses_s(order)
        connected = any(contact.until_s > now_s for contact in contacts)
        untimed = order.legs[-1][0] == math.inf
        return order._replace(
            lapses_s=lapses_s,
            while_connected=connected and untimed and lapses_s < math.inf,
            held=untimed and lost_at_s(contacts) <= now_s,
        )

    def _await_parties(self, now_s: float) -> None:
        """A party that has never connected is lost `after_s` from now."""
        awaited = [entry.name for entry in self._site.parties if entry.uses_scada]
        awaited += [order.party for order in self.orders if order.master in SCADA_MASTERS]
        for party in awaited:
            if not self.presence.of(party):
                at_s = now_s + self._terms_of(party).on_loss.after_s
                self.presence.note(Contact(party, "", "", -math.inf, at_s))
        self.presence.contacts = [
            contact
            for contact in self.presence.contacts
            if contact.lost_at_s > now_s or contact.party in awaited
        ]

    def _parties(self, now_s: float) -> tuple[PartyState, ...]:
        names = [entry.name for entry in self._site.parties]
        names += [OPERATOR_PARTY] if names and self._site.http.token_file else []
        names += [order.party for order in self.orders if order.party]
        return tuple([self._state(now_s, name) for name in dict.fromkeys(names)])

    def _state(self, now_s: float, party: str) -> PartyState:
        if not (contacts := self.presence.of(party)):
            return PartyState(party)
        at_s, connected = lost_at_s(contacts), self.presence.connected(now_s, party)
        return PartyState(party, connected, at_s <= now_s, at_s, contacts[-1].sender)

    def _fallbacks(self, parties: tuple[PartyState, ...]) -> list[Order]:
        orders = []
        for party in parties:
            lost = party.lost and not self.presence.of(party.name)[-1].released
            if lost or party.name in self.unrenewed:
                orders += [
                    Order(quantity, FALLBACK, "", None, ((math.inf, kw),), party.name, held=True)
                    for quantity, kw in self._fallback_limits(party.name)
                ]
        return orders

    def _fallback_limits(self, party: str) -> list[tuple[Quantity, float]]:
        on_loss = self._terms_of(party).on_loss
        limits_kw = on_loss.export_limit_kw, on_loss.import_limit_kw
        return [(q, kw) for q, kw in zip(LIMITS, limits_kw, strict=True) if kw is not None]

    def _party_of(self, command: Command) -> str:
        return party_name(self._site, command.master, command.sender, command.party)

    def _owner(self, order: Order) -> str:
        if order.quantity in OF_THE_PLANT:
            return ""
        return party_name(self._site, order.master, order.sender, order.party)

    def _terms_of(self, party: str) -> Terms:
        return terms_of(self._site, party)


def _lacks_right(order: Order, terms: Terms) -> bool:
    return order.master != FALLBACK and RIGHTS[order.quantity] not in terms.rights


def _from(now_s: float, order: Order) -> Order:
    if order.legs[0][0] > now_s:
        return order
    return order._replace(legs=tuple([leg for leg in order.legs if leg[0] > now_s]))
