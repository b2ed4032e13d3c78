"""Which SCADA parties are connected, and when the loss of each takes effect."""

import math
from typing import NamedTuple

from bessd.control.snapshot import Retained, Stateful


class Contact(NamedTuple):
    """A party's last sign of life by one protocol."""

    party: str
    master: str
    sender: str
    until_s: float  # it counts as connected until then
    lost_at_s: float  # and its `on_loss` applies from then
    released: bool = False  # an operator has ended its held orders and its fallback limits


class Presence(Stateful):
    contacts: Retained[list[Contact]]

    def __init__(self) -> None:
        self.contacts = []

    def note(self, contact: Contact) -> None:
        key = contact.party, contact.master
        self.contacts = [c for c in self.contacts if (c.party, c.master) != key] + [contact]

    def of(self, party: str) -> list[Contact]:
        return [contact for contact in self.contacts if contact.party == party]

    def connected(self, now_s: float, party: str) -> bool:
        return any(contact.until_s > now_s for contact in self.of(party))

    def release(self, now_s: float, party: str) -> None:
        self.contacts = [
            c._replace(lost_at_s=min(c.lost_at_s, now_s), released=True) if c.party == party else c
            for c in self.contacts
        ]

    def next_change_s(self, now_s: float) -> float:
        times_s = [t_s for c in self.contacts for t_s in (c.until_s, c.lost_at_s) if t_s > now_s]
        return min(times_s, default=math.inf)


def lost_at_s(contacts: list[Contact]) -> float:
    return max([contact.lost_at_s for contact in contacts], default=math.inf)
