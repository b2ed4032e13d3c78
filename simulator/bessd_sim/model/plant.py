"""The site's units, side by side behind one connection point."""

import math
from collections.abc import Sequence
from typing import TypeVar

from bessd.config.site import Site
from bessd_sim.model.connection import ConnectionModel
from bessd_sim.model.errors import ModelErrors
from bessd_sim.model.unit import MAX_STEP_S, UnitModel

Socs = float | Sequence[float]  # in per cent: one for all the units, or one for each
T = TypeVar("T")


def for_each(site: Site, value: T | Sequence[T]) -> Sequence[T]:
    """One value for each unit, from that or from one for all."""
    return value if isinstance(value, Sequence) else [value] * len(site.units)


class Plant:
    def __init__(
        self,
        site: Site,
        soc_pct: Socs = 50.0,
        model_errors: ModelErrors | Sequence[ModelErrors] | None = None,
    ) -> None:
        own = zip(site.units, for_each(site, soc_pct), for_each(site, model_errors), strict=True)
        self.units = [UnitModel(*each, site.grid_code.ride_through) for each in own]
        self.connection = ConnectionModel(site)
        self.time_s = 0.0

    def advance(self, dt_s: float, grid_pu: float = 1.0) -> None:
        """`grid_pu` is the voltage that there would be with no plant."""
        matters = self.connection.matters
        steps = (math.ceil(dt_s / MAX_STEP_S - 1e-9) or 1) if matters else 1
        for _ in range(steps):
            self.time_s += dt_s / steps
            for unit in self.units:
                unit.advance(dt_s / steps, grid_pu, self.connection.rise_pu)
            if matters:
                self.advance_connection(grid_pu)

    def advance_connection(self, grid_pu: float) -> None:
        self.connection.advance(self.time_s, complex(self.p_kw, self.q_kvar), grid_pu)

    @property
    def at_connection(self) -> complex:
        """The true P + jQ there, whatever a meter may say."""
        return self.connection.power if self.connection.matters else complex(self.p_kw, self.q_kvar)

    @property
    def p_kw(self) -> float:
        return sum([unit.p_kw for unit in self.units])

    @property
    def q_kvar(self) -> float:
        return sum([unit.q_kvar for unit in self.units])

    @property
    def zeroed(self) -> int:
        return sum([unit.zeroed for unit in self.units])

    @property
    def discharged_kwh(self) -> float:
        return sum(unit.discharged_kwh for unit in self.units)

    @property
    def charged_kwh(self) -> float:
        return sum(unit.charged_kwh for unit in self.units)

    @property
    def soc_pct(self) -> float:
        sizes = [(unit.battery.soc_pct, unit.settings.battery.capacity_kwh) for unit in self.units]
        return sum(pct * kwh for pct, kwh in sizes) / sum(kwh for _, kwh in sizes)
