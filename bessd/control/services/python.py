"""A user's own control law, as one of the services."""

import math
from typing import Annotated

from pydantic import Field

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.services.base import BaseService, ChargeInputs
from bessd.control.services.status import Mode
from bessd.control.snapshot import Document
from bessd.user_service import MAX_STATE_BYTES, Measurements, ServiceHost


class PythonService(BaseService):
    entry: settings.PythonEntry
    _response: Point = ZERO
    _soc_pct: float = math.nan
    _idle_s: float = math.nan  # since it last responded; NaN before that
    # Copies of what the user's side holds, made for a snapshot.
    _class_path: str = ""
    _state: Annotated[str, Field(max_length=MAX_STATE_BYTES)] = ""
    _error: str = ""

    def __init__(self, entry: settings.PythonEntry, site: Site) -> None:
        self.host = ServiceHost(entry.class_path, entry.options)
        super().__init__(entry, site)

    def save(self, retained_only: bool = False) -> Document:
        if not retained_only:
            self._class_path, self._error = self.entry.class_path, self.host.error
            self._state = self.host.saved_state()
        return super().save(retained_only)

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        invalid = super().load(saved, retained_only)
        if self._class_path == self.entry.class_path:  # a reload may have put another in its place
            self.host.error = self.host.error or self._error
            self.host.load_state(self._state)
        return invalid

    def reset(self) -> None:
        if self.host.error:
            self.host.start()
            self._idle_s = math.nan

    def manage(self, now: ChargeInputs) -> None:
        self._soc_pct = now.soc_pct

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        self._idle_s += dt_s

    def respond(self, grid: GridReading, dt_s: float) -> float:
        now = Measurements(
            dt_s=dt_s + (self._idle_s if self._idle_s > 0 else 0.0),
            frequency_hz=grid.frequency_hz,
            voltage_v=grid.voltage_v,
            p_kw=self.signals.measured_kw,
            soc_pct=self._soc_pct,
        )
        (p_kw, q_kvar), self._idle_s = self.host.respond(now), 0.0
        most_kw, most_kvar = self.entry.capacity_kw, self.entry.capacity_kvar
        q_kvar = 0.0 if self.stands_by else q_kvar
        response = Point(min(max(p_kw, -most_kw), most_kw), min(max(q_kvar, -most_kvar), most_kvar))
        if response != self._response or self.mode is not self.status.mode:
            self._response = response
            self.describe()
        return response.p_kw

    def show(self, response: float) -> None:
        self.shown, self.status = response, self.status._replace(response=self._response)

    @property
    def mode(self) -> Mode:
        return Mode.FAILED if self.host.error else Mode.NORMAL
