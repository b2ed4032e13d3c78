"""aFRR: the grid operator's set-point, followed within what is sold."""

import math

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import GridReading
from bessd.control.services.base import BaseService
from bessd.control.services.status import Mode


class AfrrService(BaseService):
    entry: settings.Afrr
    _p_kw: float = 0.0
    _has_signal: bool = False

    def __init__(self, entry: settings.Afrr, site: Site) -> None:
        super().__init__(entry, site)
        self.scale()

    def scale(self) -> None:
        self._up_kw, self._down_kw = self.entry.sold_kw

    def respond(self, grid: GridReading, dt_s: float) -> float:
        entry, set_kw = self.entry, self._set_point_kw()
        if set_kw is None:
            step_kw = entry.capacity_kw * dt_s / entry.release_s if entry.release_s else math.inf
            self._p_kw -= min(max(self._p_kw, -step_kw), step_kw)
            self._p_kw = min(max(self._p_kw, -self._down_kw), self._up_kw)  # an award may fall
        else:
            self._p_kw = min(max(set_kw, -self._down_kw), self._up_kw) + 0.0
            # There is one set-point, however many bids were won: the next entry takes the rest.
            self.signals.afrr_kw = set_kw - self._p_kw
        return self._p_kw

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        self._p_kw = 0.0
        self._set_point_kw()

    def _set_point_kw(self) -> float | None:
        if (has_signal := self.signals.afrr_kw is not None) != self._has_signal:
            self._has_signal = has_signal
            self.describe()
        return self.signals.afrr_kw

    @property
    def mode(self) -> Mode:
        return Mode.NO_SIGNAL if self.active and not self._has_signal else super().mode
