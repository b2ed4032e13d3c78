"""Where a site has a meter, the operator stands there: beyond the losses, and a little late."""

import math
from collections import deque

from bessd.config.site import Site
from bessd_sim.model import ConnectionSettings, Socs
from bessd_sim.prequalify.judges.criteria import Reach
from bessd_sim.prequalify.judges.signals import UP
from bessd_sim.prequalify.plant_energy import PlantEnergy


class EnergyAtMeter:
    """A battery's figures at the connection. With no meter and no limit they are its own."""

    def __init__(self, site: Site, energy: PlantEnergy, settings: ConnectionSettings) -> None:
        self._site, self._energy, self._settings = site, energy, settings

    def power_kw(self, soc_pct: Socs, way: int, limited: bool = True) -> Reach:
        p_kw, limit = self._energy.power_kw(soc_pct, way)
        p_kw = max(p_kw - way * self._lost_kw(p_kw), 0.0) if p_kw else 0.0
        most_kw = self._site.connection.limits_kw[way != UP]
        if limited and most_kw is not None and most_kw < p_kw:
            return Reach(most_kw, "export_limit" if way == UP else "import_limit")
        return Reach(p_kw, limit)

    def lasts_min(self, soc_pct: Socs, p_kw: float) -> Reach:
        units_kw = p_kw + self._lost_kw(p_kw)
        if units_kw * p_kw <= 0:  # the auxiliaries take it all
            return Reach(1e6, "soc")
        return self._energy.lasts_min(soc_pct, units_kw)

    def _lost_kw(self, p_kw: float) -> float:
        own, rating_kva = self._settings, self._site.rating_kva
        loaded_pct = own.load_loss_pct * (p_kw / rating_kva) ** 2
        return (own.no_load_loss_pct + own.auxiliaries_pct + loaded_pct) * rating_kva / 100


class Delay:
    """Of values that come once a period, with straight lines between them."""

    def __init__(self, delay_s: float, period_s: float, at_rest: tuple[float, ...]) -> None:
        cycles = round(delay_s / period_s, 6)
        self._older_share = cycles - math.floor(cycles)
        self._line = deque([at_rest] * (math.floor(cycles) + 2), math.floor(cycles) + 2)

    def __call__(self, *values: float) -> tuple[float, ...]:
        line, share = self._line, self._older_share
        line.append(values)
        if not share:
            return line[1]
        return tuple(b + share * (a - b) for a, b in zip(line[0], line[1], strict=True))
