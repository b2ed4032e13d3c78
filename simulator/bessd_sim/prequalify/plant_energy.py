"""What the simulated plant can hold, worked out on its own physics and not by the controller."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bessd.config.site import Site
from bessd_sim.model import ModelErrors, Socs
from bessd_sim.model.plant import for_each
from bessd_sim.prequalify.judges.criteria import Reach
from bessd_sim.prequalify.judges.signals import DOWN, UP
from bessd_sim.prequalify.unit_energy import UnitEnergy, edge


class PlantEnergy:
    """Every figure is for a plant that starts at rest, and keeps the site's margin.

    Where the units differ in what limits them, the limit named is that of the most power.
    """

    def __init__(self, site: Site, model_errors: ModelErrors | Sequence[ModelErrors]) -> None:
        self._site = site
        own = zip(site.units, for_each(site, model_errors), strict=True)
        self._units = [UnitEnergy.of(unit, each, site.control.margin_pct) for unit, each in own]
        self._windows = [unit.battery.soc_pct for unit in site.units]

    def power_kw(self, soc_pct: Socs, way: int) -> Reach:
        parts = [
            (n, *energy.power_kw(pct, way)) for (energy, pct), n in self._alike(soc_pct).items()
        ]
        parts_kw = [(n * p_kw, limit) for n, p_kw, limit in parts]
        return Reach(sum(p_kw for p_kw, _ in parts_kw), _main_limit(parts_kw))

    def lasts_min(self, soc_pct: Socs, p_kw: float) -> Reach:
        """With the steady shares that last longest: those with which the units end together."""
        alike, way = self._alike(soc_pct), UP if p_kw > 0 else DOWN
        if len(alike) == 1:
            (((energy, pct), count),) = alike.items()
            return energy.lasts_min(pct, p_kw / count)
        if (most := self.power_kw(soc_pct, way)).value < abs(p_kw):
            return Reach(0.0, most.limit)
        endurance = [(count, energy.endurance(pct, way)) for (energy, pct), count in alike.items()]

        def holds(log_min: float) -> bool:
            return sum(n * each.power_kw(np.exp(log_min)) for n, each in endurance) >= abs(p_kw)

        minutes = float(np.exp(edge(holds, np.log(1e-3), np.log(1e6), halvings=24)[0]))
        parts_kw = [(n * each.power_kw(minutes), each.limit(minutes)) for n, each in endurance]
        return Reach(minutes, _main_limit(parts_kw))

    def within_windows(self, soc_pct: float) -> list[float]:
        return [min(max(soc_pct, window.min), window.max) for window in self._windows]

    def balanced_soc_pct(self, capacity_kw: float) -> float:
        """The charge, common to the units, from which this power lasts equally long each way."""
        least_pct = min(window.min for window in self._windows)
        most_pct = max(window.max for window in self._windows)
        middle_pct = self.within_windows((least_pct + most_pct) / 2)
        p_kw = min(capacity_kw, *(0.9 * self.power_kw(middle_pct, w).value for w in (UP, DOWN)))
        p_kw = p_kw or capacity_kw

        def low(soc_pct: float) -> bool:
            socs_pct = self.within_windows(soc_pct)
            return self.lasts_min(socs_pct, p_kw).value < self.lasts_min(socs_pct, -p_kw).value

        return round(edge(low, least_pct, most_pct)[0], 1)

    def nearest_soc_pct(self, soc_pct: Socs, p_kw: float, minutes: float) -> Sequence[float]:
        """The nearest charges from which this power lasts so long, or else the windows' ends."""
        socs_pct = for_each(self._site, soc_pct)
        ends_pct = [window.max if p_kw > 0 else window.min for window in self._windows]

        def moved(share: float) -> list[float]:
            return [a + share * (b - a) for a, b in zip(socs_pct, ends_pct, strict=True)]

        def lasts(share: float) -> bool:
            return self.lasts_min(moved(share), p_kw).value >= minutes

        return socs_pct if lasts(0.0) else moved(edge(lasts, 1.0, 0.0)[0])

    def _alike(self, soc_pct: Socs) -> Counter[tuple[UnitEnergy, float]]:
        return Counter(zip(self._units, for_each(self._site, soc_pct), strict=True))


def _main_limit(parts_kw: list[tuple[float, str]]) -> str:
    limits = dict.fromkeys(limit for _, limit in parts_kw)
    return max(limits, key=lambda name: sum(p_kw for p_kw, limit in parts_kw if limit == name))
