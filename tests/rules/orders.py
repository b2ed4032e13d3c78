"""A model of the orders, written from the manual, for the checkers to go by."""

import math
from dataclasses import dataclass

from bessd.control.plant.commands import Action, Quantity

HOLDS = (Quantity.PAUSE, Quantity.STOP, Quantity.MAINTENANCE)
LIMITS = (Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT)
SCADA = ("modbus", "iec104")
KINDS = {
    "p_set_kw": "dispatch",
    **dict.fromkeys(("q_set_kvar", "q_mode", "cos_phi_set"), "reactive"),
    **dict.fromkeys(LIMITS, "limit"),
    "afrr_kw": "afrr",
    "pause": "pause",
}


@dataclass
class _Order:
    master: str
    steps: list  # the end and the value of each


def key_of(order):
    """Of one of the controller's orders, as this model keeps it."""
    fallback = " (fallback)" * (order.master == "on_loss")
    return order.quantity, (order.party or order.master) + fallback, order.unit


class Orders:
    def __init__(self, site):
        self._listed = {party.name: party for party in site.parties}
        self._timeout_s = site.scada.iec104.timeout_s if site.scada.iec104 else 60
        self._orders = {}  # by quantity, party and unit; the newest last
        self._links = {}  # by party and protocol: connected until, and lost from
        self._released = set()
        self._unseen = [party.name for party in site.parties if party.hosts]

    def take(self, now_s, command):
        """Returns whether a well-formed command is allowed."""
        self._drop_ended(now_s)
        party = self._party(command)
        if not self._has_the_right(party, command):
            return False
        if command.action is Action.RELEASE:
            return self._release(now_s, command.target)
        if command.action is Action.KEEP_ALIVE:
            self._hear(now_s, party, command.master, command.for_s)
        elif command.master in SCADA and not self._connected(now_s, party):
            self._hear(now_s, party, command.master, 0)
        for quantity, schedule in command.schedules:
            self._place(
                now_s, command, party if quantity in KINDS else command.master, quantity, schedule
            )
        return True

    def remove_unit(self, name):
        self._orders = {key: own for key, own in self._orders.items() if key[2] != name}

    def restart(self):
        """All outlasts it but a SCADA's P, and aFRR."""
        self._orders = {
            key: own
            for key, own in self._orders.items()
            if key[0] is not Quantity.AFRR and (key[0] is not Quantity.P or own.master not in SCADA)
        }

    def at(self, now_s):
        self._drop_ended(now_s)
        ranks = list(self._listed)
        by_rank = sorted(
            self._orders.items(),
            key=lambda item: -(ranks.index(item[0][1]) if item[0][1] in ranks else len(ranks)),
        )
        standing = Standing(
            (key, next(value for end_s, value in own.steps if end_s > now_s))
            for key, own in by_rank
        )
        for name, party in self._listed.items():
            lost = party.hosts and self._lost_from(name) <= now_s and name not in self._released
            for quantity in LIMITS if lost else ():
                if (limit_kw := getattr(party.on_loss, quantity)) is not None:
                    standing[quantity, f"{name} (fallback)", None] = limit_kw
        return standing

    def _party(self, command):
        if command.master not in SCADA:
            return command.party or "operator"
        hosts = {str(h[0]): p.name for p in self._listed.values() for h in p.hosts}
        return hosts.get(command.sender, f"{command.master}:{command.sender}")

    def _has_the_right(self, party, command):
        if not self._listed or party == "operator" or command.action is Action.KEEP_ALIVE:
            return True
        may = set(self._listed[party].may) if party in self._listed else set()
        if command.action is not Action.ORDER:
            return {"award" if command.action == "award" else "operate"} <= may
        if command.schedules == ((Quantity.P, ()), (Quantity.Q, ())) and "operate" in may:
            return True  # a cancel also ends a meter test
        ordered = {KINDS[quantity] for quantity, steps in command.schedules if steps}
        if dict(command.schedules) == {"p_set_kw": (), "q_set_kvar": ()} and "operate" in may:
            return True  # a cancel, which also ends a meter test
        return ordered <= may and any(KINDS[quantity] in may for quantity, _ in command.schedules)

    def _place(self, now_s, command, party, quantity, schedule):
        key, steps, end_s = (quantity, party, command.unit), [], now_s
        for duration_s, value in schedule:
            steps.append((end_s := end_s + duration_s, value))
        partners = [
            other
            for other in self._orders
            if (other[0], other[2]) == (quantity, command.unit) and other != key
            if self._is_paired(key) and self._is_paired(other)
            if not self._connected(now_s, other[1])
        ]
        old = self._orders.get(key)
        to_come = [value for end_s, value in old.steps if end_s > now_s] if old else []
        renews = len(steps) == 1 and to_come == [steps[0][1]] and not partners
        renews = renews and (old.steps[-1][0] == math.inf) == (end_s == math.inf)
        for ended in partners + [key] * (not renews):  # a renewal is not newer
            self._orders.pop(ended, None)
        if steps:
            self._orders[key] = _Order(command.master, steps)

    def _release(self, now_s, party):
        own = [key for key in self._orders if key[1] == party]
        entry = self._listed.get(party)
        if self._connected(now_s, party) or not (entry.releasable if entry else own):
            return False
        self._released.add(party)
        self._orders = {key: each for key, each in self._orders.items() if key not in own}
        for key, (until_s, lost_s) in self._links.items():
            self._links[key] = until_s, min(lost_s, now_s) if key[0] == party else lost_s
        return True

    def _hear(self, now_s, party, master, for_s):
        after_s = self._listed[party].on_loss.after_s if party in self._listed else self._timeout_s
        self._links[party, master] = now_s + for_s, now_s + max(for_s, after_s)
        self._released.discard(party)

    def _connected(self, now_s, party):
        return any(until_s > now_s for (p, _), (until_s, _) in self._links.items() if p == party)

    def _lost_from(self, start):
        return max(lost_s for (p, _), (_, lost_s) in self._links.items() if p.startswith(start))

    def _is_paired(self, key):
        return key[1].startswith("iec104:") and key[0] in (*LIMITS, Quantity.PAUSE)

    def _drop_ended(self, now_s):
        while self._unseen:
            self._hear(now_s, self._unseen.pop(), "", 0)
        self._orders = {k: o for k, o in self._orders.items() if self._end_s(k, o) > now_s}

    def _end_s(self, key, own):
        quantity, party, _ = key
        if party in self._listed:
            on_loss = self._listed[party].on_loss.model_dump()
            lapses = own.master in SCADA and on_loss.get(KINDS[quantity]) == "release"
        else:
            lapses = own.master == "iec104" and quantity is not Quantity.AFRR
        lost_s = (
            self._lost_from("iec104:" if self._is_paired(key) else party) if lapses else math.inf
        )
        return min(own.steps[-1][0], lost_s)


class Standing(dict):
    """The present value of each order that has not ended; the newest of the highest rank last."""

    def values_of(self, quantity):
        return [value for key, value in self.items() if key[0] is quantity and value is not None]

    def newest(self, quantity, default=0.0):
        return [default, *self.values_of(quantity)][-1]

    def tightest(self, quantity):
        return min(self.values_of(quantity), default=math.inf)

    def holds(self, name):
        return any(quantity in HOLDS and unit in (None, name) for quantity, _, unit in self)
