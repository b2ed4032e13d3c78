"""Which node reaches the devices, and the release of those that take only one connection."""

import math

from bessd.daemon.loop import Loop
from bessd.daemon.pair.partner import NodeReport
from bessd.devices.drivers.device import now_s

LOST_AFTER_S = {True: 0.42, False: 0.25}  # a device, by whether this node is in control
TRIED_WITHIN_S = 1.0  # from the start
SETTLES_S = 3.0  # after an outage, one node may find the devices sooner than the other
RECONNECT_S = 0.3  # before an offer ends, to the devices that this node has released


class DeviceReach:
    def __init__(self, loop: Loop, *, known: bool) -> None:
        self._loop = loop
        self.units = 0  # that this node could control
        self.known = known  # until it is, the node would lose a tie for lack of its devices
        self._started_s = self._dropped_s = now_s()
        self._partner_gained_s = self._offer_until_s = -math.inf
        self._released = False

    @property
    def is_kept(self) -> bool:
        """In control."""
        return self._loop.equipment.reached(LOST_AFTER_S[True]) >= self.units

    @property
    def settled(self) -> bool:
        return now_s() - self._partner_gained_s > SETTLES_S

    def offers(self, partner: NodeReport | None) -> bool:
        return partner is not None and now_s() < self._offer_until_s

    def offer(self, partner: NodeReport | None, for_s: float) -> None:
        """This node has just stopped writing, so that the partner can take over."""
        self._offer_until_s = now_s() + for_s
        if partner and partner.reached < self.units:
            self._released = True
            self._loop.equipment.release(self._offer_until_s - RECONNECT_S)

    def is_outreached_by(self, partner: NodeReport) -> bool:
        """By so much that it should yield."""
        own_loss = self._dropped_s > self._partner_gained_s
        return partner.reached >= max(2 * self.units, 1) and (own_loss or self.settled)

    def update(self, partner: NodeReport | None, *, in_control: bool) -> None:
        """After each poll."""
        equipment, offers = self._loop.equipment, self.offers(partner)
        self.known = (
            self.known or now_s() - self._started_s >= TRIED_WITHIN_S or equipment.all_tried
        )
        if not offers:  # or it would count the devices that it has released as lost
            before, self.units = self.units, equipment.reached(LOST_AFTER_S[in_control])
            self._dropped_s = now_s() if self.units < before else self._dropped_s
        if self._released and not (offers and now_s() < self._offer_until_s - RECONNECT_S):
            self._released = False
            self._loop.reconnect(sole_client=not (partner and partner.role.in_control))
        if partner and partner.role.in_control and not in_control and equipment.permit.sole_client:
            equipment.stand_by()

    def note(self, report: NodeReport, before: NodeReport | None) -> None:
        if not before or report.reached > before.reached:
            self._partner_gained_s = now_s()
        if report.role.in_control:
            self._offer_until_s = -math.inf
        elif report.offers and not (before and before.offers) and report.reached > self.units:
            self._loop.reconnect(sole_client=True)  # the partner has released them
