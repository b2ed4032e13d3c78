"""What really crossed the connection point in a replay, beside the request and the limits."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State
from bessd_sim.model import Plant

ROUNDING_KW = 1e-3


@dataclass
class Excursions:
    """Past one limit."""

    limit_kw: float
    count: int = 0
    seconds: float = 0.0
    longest_s: float = 0.0
    worst_kw: float = 0.0  # beyond the limit
    _open_s: float = field(default=0.0, repr=False)

    def add(self, dt_s: float, kw: float) -> None:
        if kw <= self.limit_kw + ROUNDING_KW:
            self._open_s = 0.0
            return
        self.count += not self._open_s
        self._open_s += dt_s
        self.seconds += dt_s
        self.longest_s = max(self.longest_s, self._open_s)
        self.worst_kw = max(self.worst_kw, kw - self.limit_kw)

    def extend(self, later: "Excursions") -> None:
        self.count += later.count
        self.seconds += later.seconds
        self.longest_s = max(self.longest_s, later.longest_s)
        self.worst_kw = max(self.worst_kw, later.worst_kw)
        self._open_s = later._open_s

    def figures(self) -> dict[str, float]:
        return {name: round(x, 6) for name, x in vars(self).items() if not name.startswith("_")}

    def __str__(self) -> str:
        if not self.count:
            return f"never past {self.limit_kw:g} kW"
        return (
            f"past {self.limit_kw:g} kW {self.count} time(s), for {self.seconds:.1f} s in all and "
            f"{self.longest_s:.1f} s at the longest, by up to {self.worst_kw:.0f} kW"
        )


class ConnectionResults:
    """Judged by the plant's true power at the end of each cycle, not by what its meter said."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._feasible = 0  # cycles in service with no limit in the way
        self._p_squares = self._q_squares = 0.0
        self.excursions = {
            way: Excursions(limit_kw)
            for way, limit_kw in zip(("export", "import"), site.connection.limits_kw, strict=True)
            if limit_kw is not None
        }

    def continuation(self) -> "ConnectionResults":
        """An empty one for the cycles that follow, which will not count an excursion twice."""
        later = ConnectionResults(self._site)
        for way, excursions in self.excursions.items():
            later.excursions[way]._open_s = excursions._open_s
        return later

    def extend(self, later: "ConnectionResults") -> None:
        self._feasible += later._feasible
        self._p_squares += later._p_squares
        self._q_squares += later._q_squares
        for way, excursions in self.excursions.items():
            excursions.extend(later.excursions[way])

    def follow(self, cycles: Iterable[Cycle], plant: Plant) -> Iterator[Cycle]:
        for cycle in cycles:
            decision, power = cycle.decision, plant.at_connection
            if decision.state is State.SERVING and decision.solution.limit is Limit.NONE:
                self._feasible += 1
                self._p_squares += (power.real - decision.request.p_kw) ** 2
                self._q_squares += (power.imag - decision.request.q_kvar) ** 2
            for way, excursions in self.excursions.items():
                excursions.add(cycle.period_s, power.real if way == "export" else -power.real)
            yield cycle

    def figures(self) -> dict[str, Any]:
        p_kw, q_kvar = (
            math.sqrt(squares / self._feasible) if self._feasible else None
            for squares in (self._p_squares, self._q_squares)
        )
        return {
            "feasible_s": round(self._feasible * self._site.control.period_s, 6),
            "error_rms_kw": p_kw,
            "error_rms_kvar": q_kvar,
            "excursions": {way: each.figures() for way, each in self.excursions.items()},
        }

    def lines(self) -> list[str]:
        lines = [f"{way.title():<11}{each}" for way, each in self.excursions.items()]
        if self._site.connection.meter and self._feasible:
            figures = self.figures()
            p_kw, q_kvar = figures["error_rms_kw"], figures["error_rms_kvar"]
            lines.insert(
                0,
                f"Meter      off the request by {p_kw:.1f} kW "
                f"({p_kw / self._site.rating_kva:.2%} of the rating) and {q_kvar:.1f} kvar, "
                "RMS where feasible",
            )
        return lines
