"""The live page's files, and its data. Nothing under /page/ is meant for other programs."""

import json
import math
from collections.abc import Iterator
from importlib.resources import files
from pathlib import PurePath
from statistics import fmean

from pydantic_core import to_json

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.gil import rest
from bessd.monitoring.status.plane import NO_PLANE, Plane, Planes
from bessd.monitoring.status.store import HISTORY_S, SAMPLE_EVERY_S, StatusStore

RECENT_ROWS = 6  # in each update; a page that has missed more asks for the whole history
PLANE_KEPT_S_PER_UNIT = 0.01  # a large plant's set takes longer, so it is drawn less often
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def assets() -> Iterator[tuple[str, str, bytes]]:
    """The route, type and content of each file."""
    for file in files(__package__).joinpath("page").iterdir():
        if content_type := _TYPES.get(PurePath(file.name).suffix):
            route = "/" if file.name == "index.html" else f"/page/{file.name}"
            yield route, content_type, file.read_bytes()


class PageData:
    def __init__(self, store: StatusStore) -> None:
        self._store = store
        self._drawn = Planes(store.site, rest)
        self._plane, self._plane_due_s = NO_PLANE, -math.inf

    def history(self) -> bytes:
        return f"[{','.join(self._store.history.copy())}]".encode()

    def update(self) -> bytes:
        store, cycle = self._store, self._store.current()
        planes = self._planes(cycle)
        site = planes.site
        if cycle and cycle.monotonic_s >= self._plane_due_s:
            self._plane = planes.of_plant(cycle.decision)
            self._plane_due_s = cycle.monotonic_s + PLANE_KEPT_S_PER_UNIT * len(site.units)
        sizes_kva = [solver.rules.capability.largest_kva for solver in planes.solvers]
        data = {
            "status": store.status(cycle, rest),
            "now_s": store.clock(),
            "recent": [json.loads(row) for row in list(store.history)[-RECENT_ROWS:]],
            "history_s": HISTORY_S,
            "gap_s": 3 * max(SAMPLE_EVERY_S, site.control.period_s),
            "nominal_hz": site.grid.nominal_frequency_hz,
            "largest_kva": sum(sizes_kva),
            "soc_window_pct": _soc_window_pct(site),
            "units": [
                {"name": unit.name, "largest_kva": kva}
                for unit, kva in zip(site.units, sizes_kva, strict=True)
            ],
            **_drawing(self._plane if cycle else NO_PLANE),
        }
        rest()
        return to_json(data)

    def unit(self, index: int) -> bytes:
        cycle = self._store.current()
        own = self._planes(cycle).of_unit(cycle.decision, index) if cycle else NO_PLANE
        return to_json({"index": index, **_drawing(own)})

    def _planes(self, cycle: Cycle | None) -> Planes:
        if self._drawn.site is not (site := self._store.site_of(cycle)):  # after a reload
            self._drawn, self._plane_due_s = Planes(site, rest), -math.inf
        return self._drawn


def _drawing(plane: Plane) -> dict[str, object]:
    return {
        "curve": [(round(p, 2), round(q, 2)) for p, q in plane.curve],
        "feasible": [(round(p, 2), round(q, 2)) for p, q in plane.feasible],
        "bounds": [bound._asdict() for bound in plane.bounds],
    }


def _soc_window_pct(site: Site) -> list[float]:
    """Weighted by energy, as the SoC is."""
    batteries = [unit.battery for unit in site.units]
    kwh = [battery.capacity_kwh for battery in batteries]
    ends = zip(*((battery.soc_pct.min, battery.soc_pct.max) for battery in batteries), strict=True)
    return [round(fmean(pct, kwh), 1) for pct in ends]
