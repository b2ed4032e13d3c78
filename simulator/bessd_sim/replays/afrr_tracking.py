"""How well aFRR kept within the operator's acceptance band."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bessd.analysis.report.rows import Rows
from bessd.config.services import Afrr
from bessd.config.site import Site
from bessd.control.plant.decision import Decision
from bessd_sim.replays.acceptance_band import AcceptanceBand


def sold_kw(site: Site) -> tuple[float, float]:
    """Up and down, of all its aFRR."""
    sides_kw = [entry.sold_kw for entry in site.services if isinstance(entry, Afrr)]
    return sum(up for up, _ in sides_kw), sum(down for _, down in sides_kw)


def share_sold(site: Site, decision: Decision) -> float:
    """Of all the aFRR that may be awarded."""
    pairs = zip(site.services, decision.plan.services, strict=False)
    now = [e.at_capacity(s.capacity_kw) for e, s in pairs if isinstance(e, Afrr) and s.capacity_kw]
    return max(sum(entry.sold_kw[side] for entry in now) for side in (0, 1)) / max(sold_kw(site))


@dataclass
class AfrrTracking:
    seconds: int = 0
    outside_s: int = 0
    counted_s: Counter[str] = field(default_factory=Counter)  # by the limit that bound the plant

    def add(self, rows: Rows, site: Site, band: AcceptanceBand, first_cycle: int) -> None:
        """What the plant gave, less all else that it was asked, beside the operator's set-point."""
        own = {n: entry for n, entry in enumerate(site.services) if isinstance(entry, Afrr)}
        others_kw = rows["p0_kw"] - sum(rows[f"{n}.response"] for n in own)
        output_kw = (
            rows["at_connection" if site.connection.regulate else "at_units"].real - others_kw
        )
        up_kw, down_kw = (
            sum(entry.shares[side] * rows[f"{n}.capacity_kw"] for n, entry in own.items())
            for side in (0, 1)
        )
        set_kw = rows["afrr_kw"].clip(-down_kw, up_kw)
        cycles = np.arange(first_cycle - 1, first_cycle + len(set_kw))
        firsts = np.flatnonzero(np.diff(np.floor(cycles * site.control.period_s + 1e-6)))
        if len(firsts):
            judged = band.judge(set_kw[firsts], output_kw[firsts])
            causes = np.where(rows["serving"], rows["limit"], rows["state"])[firsts]
            self.seconds += len(firsts)
            self.outside_s += int(judged.outside.sum())
            self.counted_s.update(map(str, causes[judged.counted]))

    def extend(self, later: "AfrrTracking") -> None:
        self.seconds += later.seconds
        self.outside_s += later.outside_s
        self.counted_s += later.counted_s

    def figures(self) -> dict[str, Any]:
        return {
            "within_band_pct": 100 * (1 - self.counted_s.total() / self.seconds),
            "outside_s": self.outside_s,
            "shortfall_s": dict(self.counted_s.most_common()),
        }

    def lines(self) -> list[str]:
        causes = ", ".join(f"{s} s at limit {name}" for name, s in self.counted_s.most_common())
        within = f"aFRR       within the band {self.figures()['within_band_pct']:.2f} % of the time"
        return [f"{within}; short for {causes}" if causes else within]
