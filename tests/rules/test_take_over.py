"""The plant's rules hold when a standby takes over with a snapshot that has missed commands."""

import copy
import os
import random
from functools import cache

import pytest

from bessd.control.faults import Fault
from bessd.control.plant.commands import Action, Quantity
from bessd.daemon.checkpoint import Checkpoint
from tests.rules import draw, rules
from tests.rules.orders import LIMITS, Orders
from tests.rules.run import _Run

SEEDS = range(max(int(os.environ.get("BESSD_TEST_SEEDS", "0")) // 10, 3))
GAP_S = 0.6
LATCHES = {Fault.INTERNAL_ERROR, Fault.METER_REVERSED}
SET_POINTS = (Quantity.P, Quantity.Q, Quantity.AFRR)


class OrdersOfAPair(Orders):
    """As the guide to the pair describes a standby with old state."""

    unrenewed = frozenset()

    def take_over(self):
        self._orders = {key: own for key, own in self._orders.items() if key[0] not in SET_POINTS}
        self.unrenewed = frozenset(
            name for name, party in self._listed.items() if set(party.may) - {"read", "operate"}
        )

    def take(self, now_s, command):
        if allowed := super().take(now_s, command):
            if command.action is Action.RELEASE:
                self.unrenewed -= {command.target}
            elif any(quantity in LIMITS for quantity, _ in command.schedules):
                self.unrenewed -= {self._party(command)}
        return allowed

    def at(self, now_s):
        standing = super().at(now_s)
        for name in self.unrenewed:
            for quantity in LIMITS:
                if (limit_kw := getattr(self._listed[name].on_loss, quantity)) is not None:
                    standing[quantity, f"{name} (fallback)", None] = limit_kw
        return standing


class RunOfAPair(_Run):
    """The link is cut at `cut_s`. The next restart is a take-over from the snapshot of then.

    A standby cannot know of a latch or a reset that it has missed, so those postpone the cut.
    """

    def __init__(self, case, cut_s):
        super().__init__(case)
        self.orders, self.cut_s = OrdersOfAPair(case.site), cut_s
        self.known, self.latches, self.reached = None, [], set()

    def cycle(self, dt_s, after):
        record = super().cycle(dt_s, after)
        latches = [unit.faults & LATCHES for unit in record.decision.units]
        before, self.latches = self.latches, latches
        if record.time_s >= self.cut_s or (self.known and latches != before):
            checkpoint = Checkpoint.of(self.controller, record.time_s, continues=True)
            self.known = checkpoint, copy.deepcopy(self.orders), copy.copy(self.awarded)
            self.cut_s = float("inf")
        elif self.known and any(valid for _, valid in record.commands):
            self.reached.add("a missed command")
        return record

    def restart(self, outage_s):
        super().restart(outage_s)
        if self.known:
            (checkpoint, self.orders, self.awarded), self.known = self.known, None
            self.controller, stale = self.new_controller(), {"continues": False, "stale": True}
            assert not checkpoint._replace(**stale).load_into(self.controller, self.loop.time_s)
            before = self.orders.at(self.loop.time_s)
            self.orders.take_over()
            after = self.orders.at(self.loop.time_s)
            if before.newest(Quantity.P):
                self.reached.add("a dropped dispatch")
            if any(after.tightest(each) < before.tightest(each) for each in LIMITS):
                self.reached.add("a tighter fallback limit")


@cache
def checked(seed):
    case, chance = draw.draw(2 * seed + 1), random.Random(seed)  # the odd ones have parties
    cut_s = chance.uniform(0.2, 0.5) * case.duration_s
    failed_s = cut_s + chance.uniform(1.5, 0.3 * case.duration_s)
    events = [
        (at_s, event)
        for at_s, event in case.events
        if not (isinstance(event, draw.Restart | draw.Reload) and at_s < failed_s)
    ]
    events = sorted([*events, (failed_s, draw.Restart(GAP_S))], key=lambda event: event[0])
    run = RunOfAPair(case := case._replace(events=events), cut_s)
    rules.check(case, list(run.records()))
    return run.reached


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rules_hold_through_a_take_over_with_old_state(seed):
    checked(seed)


def test_the_take_overs_reach_what_they_are_meant_to():
    meant = {"a missed command", "a dropped dispatch", "a tighter fallback limit"}
    assert set().union(*map(checked, SEEDS)) == meant
