"""All that is counted of some cycles. The totals of successive segments add up to a run's."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.summary import Summary
from bessd.config.unit import Battery
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.replays.afrr_tracking import AfrrTracking
from bessd_sim.replays.connection_results import ConnectionResults
from bessd_sim.replays.products import ProductAvailability


@dataclass
class RunTotals:
    summary: Summary
    products: list[ProductAvailability]
    connection: ConnectionResults | None  # for a site with a meter or a limit
    counts: Floats  # how much `counters` grew
    afrr_tracking: AfrrTracking | None = None  # with an aFRR signal
    zeroed_cycles: int = 0
    unit_limits: Counter[tuple[int, str]] = field(default_factory=Counter)  # cycles, by unit
    end_socs_pct: tuple[float, ...] = ()
    socs_pct: list[Floats] = field(default_factory=list)  # the plant's, in pieces

    def continuation(self) -> "RunTotals":
        return RunTotals(
            summary=self.summary.continuation(),
            products=[ProductAvailability() for _ in self.products],
            connection=self.connection and ConnectionResults(self.connection.site, self.connection),
            counts=np.zeros_like(self.counts),
        )

    def extend(self, later: "RunTotals") -> None:
        self.summary.extend(later.summary)
        for product, more in zip(self.products, later.products, strict=True):
            product.extend(more)
        if self.connection and later.connection:
            self.connection.extend(later.connection)
        if self.afrr_tracking and later.afrr_tracking:
            self.afrr_tracking.extend(later.afrr_tracking)
        self.counts += later.counts
        self.zeroed_cycles += later.zeroed_cycles
        self.unit_limits += later.unit_limits
        self.end_socs_pct = later.end_socs_pct
        self.socs_pct += later.socs_pct


def counters(loop: ClosedLoop) -> Floats:
    """The simulated plant's own counts, with a column for each unit."""
    rows = [
        (
            unit.discharged_kwh,
            unit.charged_kwh,
            link.zeroed_cycles,
            link.idle_cycles,
            _stored_kwh(unit.settings.battery, unit.battery.soc_pct),
        )
        for unit, link in zip(loop.plant.units, loop.wires, strict=True)
    ]
    return np.array(rows, float).T


def _stored_kwh(battery: Battery, soc_pct: float) -> float:
    """The open-circuit voltage over the charge, from empty."""
    knots_pct, knots_v = zip(*((row.soc_pct, row.e_v) for row in battery.model), strict=True)
    socs_pct = np.array([0, *(pct for pct in knots_pct if pct < soc_pct), soc_pct])
    e_v = np.interp(socs_pct, knots_pct, knots_v)
    return float(np.diff(socs_pct) / 100 @ (e_v[1:] + e_v[:-1]) / 2) * battery.capacity[0].ah / 1000
