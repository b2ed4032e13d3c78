"""How hard the battery was worked. What that costs in life is for an ageing tool to say."""

from typing import Any, NamedTuple, Self

import numpy as np
import rainflow

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.traces import Envelope
from bessd.config.site import Site
from bessd_sim.replays.totals import RunTotals

DEPTH_EDGES_PCT = (0, 1, 2, 5, 10, 20, 30, 40, 60, 80, 100)


class Wear(NamedTuple):
    converter_loss_kwh: float
    battery_loss_kwh: float
    equivalent_full_cycles: float
    cycles_by_depth: list[float]  # between DEPTH_EDGES_PCT
    soc_pct: Envelope
    soc_mean_pct: float

    @classmethod
    def of(cls, site: Site, totals: RunTotals, socs_pct: Floats) -> Self:
        tde_kwh, tce_kwh, _, _, stored_kwh = totals.counts
        efficiency = np.array([unit.converter.efficiency for unit in site.units])
        into_battery_kwh = tce_kwh * efficiency - tde_kwh / efficiency
        capacity_kwh = sum(unit.battery.capacity_kwh for unit in site.units)
        envelope = Envelope()
        envelope.add(socs_pct)
        return cls(
            converter_loss_kwh=float(np.sum(tce_kwh - tde_kwh - into_battery_kwh)),
            battery_loss_kwh=float(np.sum(into_battery_kwh - stored_kwh)),
            equivalent_full_cycles=float(np.sum(tde_kwh + tce_kwh)) / (2 * capacity_kwh),
            cycles_by_depth=cycles_by_depth(socs_pct),
            soc_pct=envelope,
            soc_mean_pct=float(socs_pct.mean()),
        )

    @property
    def loss_kwh(self) -> float:
        return self.converter_loss_kwh + self.battery_loss_kwh

    @property
    def soc_range_pct(self) -> tuple[float, float]:
        low, high = self.soc_pct.bounds
        return float(low.min()), float(high.max())

    def figures(self) -> dict[str, Any]:
        bins = zip(DEPTH_EDGES_PCT, DEPTH_EDGES_PCT[1:], self.cycles_by_depth, strict=False)
        return {
            "losses_kwh": {
                "converter": self.converter_loss_kwh,
                "battery": self.battery_loss_kwh,
                "total": self.loss_kwh,
            },
            "equivalent_full_cycles": self.equivalent_full_cycles,
            "rainflow": [{"from_pct": a, "to_pct": b, "cycles": count} for a, b, count in bins],
            "soc_min_pct": self.soc_range_pct[0],
            "soc_mean_pct": self.soc_mean_pct,
            "soc_max_pct": self.soc_range_pct[1],
        }


def cycles_by_depth(socs_pct: Floats) -> list[float]:
    """By ASTM E1049: what is left open at the end counts as half cycles."""
    found = np.fromiter(
        ((depth, count) for depth, _, count, *_ in rainflow.extract_cycles(socs_pct.data) if depth),
        np.dtype((float, 2)),
    )
    depths_pct = found[:, 0].clip(max=DEPTH_EDGES_PCT[-1])
    counts: list[float] = np.histogram(depths_pct, DEPTH_EDGES_PCT, weights=found[:, 1])[0].tolist()
    return counts
