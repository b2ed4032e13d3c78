"""What came of a run, small enough to keep for every variant of a sweep."""

from typing import Any, NamedTuple, Self

import numpy as np

from bessd.analysis.reader.numbers import Floats
from bessd.analysis.report.summary import Summary
from bessd.config.services import Entry, Sold
from bessd.control.unit.supervisor import State
from bessd_sim.replays.afrr_tracking import AfrrTracking
from bessd_sim.replays.case import Case
from bessd_sim.replays.connection_results import ConnectionResults
from bessd_sim.replays.products import Onset, ProductAvailability, Shortfalls
from bessd_sim.replays.totals import RunTotals
from bessd_sim.replays.unit_results import UnitResult
from bessd_sim.replays.wear import Wear

MOST_LISTED = 100  # of a product's shortfalls; an export has them all


class Shortfall(NamedTuple):
    at_s: float
    seconds: float
    cause: str
    short_kwh: float  # kvarh for a voltage service


class ShortfallCause(NamedTuple):
    episodes: int
    seconds: float
    short_kwh: float


def listed(shortfalls: Shortfalls, period_s: float) -> list[Shortfall]:
    return [
        Shortfall(round(first * period_s, 6), round(cycles * period_s, 6), cause.decode(), short)
        for first, cycles, short, cause in shortfalls.tolist()
    ]


class Availability(NamedTuple):
    kind: str
    capacity_kw: float | None  # None if nothing is sold
    active_s: float
    available_pct: float | None  # None if its windows never opened
    recovery_charged_kwh: float
    recovery_discharged_kwh: float
    causes: dict[str, ShortfallCause]  # the longest first
    shortfalls: list[Shortfall]  # the longest, in order of time
    onset: Onset | None  # of the longest that was for lack of power or energy
    name: str  # or its kind
    awarded: bool  # so its capacity is only the most that may be awarded

    @classmethod
    def of(cls, entry: Entry, product: ProductAvailability, period_s: float) -> Self:
        every, active = product.shortfalls(), product.active_cycles
        causes = {}
        for name in np.unique(every["cause"]):
            own = every[every["cause"] == name]
            seconds = int(own["cycles"].sum()) * period_s
            causes[name.decode()] = ShortfallCause(len(own), seconds, float(own["short"].sum()))
        longest = np.argsort(-every["cycles"], kind="stable")[:MOST_LISTED]
        onsets = (product.onsets.get(cycle) for cycle in every["first"][longest].tolist())
        return cls(
            kind=entry.kind,
            capacity_kw=entry.capacity_kw if isinstance(entry, Sold) else None,
            active_s=active * period_s,
            available_pct=100 * (active - int(every["cycles"].sum())) / active if active else None,
            recovery_charged_kwh=product.recovery_charged_kwh,
            recovery_discharged_kwh=product.recovery_discharged_kwh,
            causes=dict(sorted(causes.items(), key=lambda item: -item[1].seconds)),
            shortfalls=listed(every[np.sort(longest)], period_s),
            onset=next(filter(None, onsets), None),
            name=entry.label,
            awarded=isinstance(entry, Sold) and entry.awarded,
        )

    def figures(self) -> dict[str, Any]:
        return {name: x for name, x in self._asdict().items() if name != "onset"} | {
            "causes": {
                name: {"count": count, "seconds": seconds, "short_kwh": short_kwh}
                for name, (count, seconds, short_kwh) in self.causes.items()
            },
            "shortfalls": [shortfall._asdict() for shortfall in self.shortfalls],
        }


def soc_series(case: Case, totals: RunTotals) -> tuple[Floats, Floats]:
    """The times, and the plant's true SoC, to the end of the run."""
    socs_pct = np.concatenate([*totals.socs_pct, [_end_soc_pct(case, totals)]])
    cycles = np.append(np.arange(0, case.cycles, case.soc_stride), case.cycles)
    return cycles * case.period_s, socs_pct


def _end_soc_pct(case: Case, totals: RunTotals) -> float:
    sizes_kwh = [unit.battery.capacity_kwh for unit in case.site.units]
    return float(np.average(totals.end_socs_pct, weights=sizes_kwh))


class RunResult(NamedTuple):
    summary: Summary
    zeroed_cycles: int  # by the plant's protection, whether or not the controller noticed
    zeroed_s: float
    soc_end_pct: float
    units: list[UnitResult]
    unit_limits_s: dict[tuple[int, str], float]  # by unit and limit, the longest first
    products: list[Availability]
    wear: Wear
    connection: ConnectionResults | None  # for a site with a meter or a limit
    afrr_tracking: AfrrTracking | None  # with an aFRR signal

    @classmethod
    def of(cls, case: Case, totals: RunTotals) -> Self:
        site, period_s = case.site, case.period_s
        units = zip(site.units, totals.counts.T.tolist(), totals.end_socs_pct, strict=True)
        products = zip(site.services, totals.products, strict=True)
        return cls(
            summary=totals.summary,
            zeroed_cycles=totals.zeroed_cycles,
            zeroed_s=totals.zeroed_cycles * period_s,
            soc_end_pct=_end_soc_pct(case, totals),
            units=[
                UnitResult(unit.name, tde_kwh, tce_kwh, int(zeroed), soc_pct, idle * period_s)
                for unit, (tde_kwh, tce_kwh, zeroed, idle, _), soc_pct in units
            ],
            unit_limits_s={key: n * period_s for key, n in totals.unit_limits.most_common()},
            products=[Availability.of(entry, product, period_s) for entry, product in products],
            wear=Wear.of(site, totals, soc_series(case, totals)[1]),
            connection=totals.connection,
            afrr_tracking=totals.afrr_tracking,
        )

    def figures(self) -> dict[str, Any]:
        """For JSON. They are the same on every run, so solve times are not among them."""
        summary, by_limit = self.summary, self.summary.energy[False]
        total = by_limit.total
        return {
            "cycles": summary.cycles,
            "tde_kwh": total.tde_kwh,
            "tce_kwh": total.tce_kwh,
            "tse_kwh": by_limit.tse_kwh,
            "requested_kwh": total.requested_kwh,
            "delivered_kwh": total.delivered_kwh,
            "requested_kvarh": total.requested_kvarh,
            "delivered_kvarh": total.delivered_kvarh,
            "zeroed_cycles": self.zeroed_cycles,
            "zeroed_s": self.zeroed_s,
            "out_of_service_s": summary.seconds - summary.state_s.get(State.SERVING, 0.0),
            "soc_end_pct": self.soc_end_pct,
            "limits": {
                name: {
                    "seconds": totals.seconds,
                    "tse_kwh": totals.delivered_kwh,
                    "shortfall_kwh": totals.shortfall_kwh,
                    "shortfall_kvarh": totals.shortfall_kvarh,
                }
                for name, totals in by_limit.limits.items()
            },
            "faults": {
                name: {"count": episodes.count, "seconds": episodes.seconds}
                for name, episodes in sorted(summary.faults.items())
            },
            "products": [product.figures() for product in self.products],
            **self.wear.figures(),
            "units": [result._asdict() for result in self.units],
            **({"connection": self.connection.figures()} if self.connection else {}),
            **({"afrr": self.afrr_tracking.figures()} if self.afrr_tracking else {}),
        }
