"""An audit trail with no thread, on a clock that the test moves."""

import json
import math

from bessd.control.plant.commands import Quantity, order
from bessd.records.audit.trail import AuditTrail

START_S = 1_800_000_000.0  # 2027-01-15T08:00:00Z


class Trail(AuditTrail):
    def __init__(self, folder, **options):
        self.now_s = 0.0
        clocks = {"clock": lambda: self.now_s, "wall_clock": lambda: START_S + self.now_s}
        super().__init__(folder, **clocks, **options)

    def wait(self, seconds):
        self.now_s += seconds
        self.flush()

    def set(self, quantity, value, party="dso", changes=True):
        self.command(str(quantity), scada(quantity, value, party), changes=changes)

    def lines(self):
        """As any other program reads them."""
        self.flush()
        return [json.loads(x) for x in (self.folder / "audit.jsonl").read_text().splitlines()]


def scada(quantity, value, party="dso"):
    for_s = 8.0 if quantity is Quantity.AFRR else math.inf
    return order(quantity, value, for_s, "iec104", "10.0.1.7")._replace(party=party)
