"""What really crossed the connection point in a replay, beside the request and the limits."""

from typing import Any

from bessd.analysis.report.meter import Excursions, Rms
from bessd.analysis.report.rows import Rows
from bessd.config.site import Site

ROUNDING_KW = 1e-3
_FIGURES = ("count", "seconds", "longest_s", "worst_kw")


class ConnectionResults:
    """By the plant's true power at the end of each cycle, not by what its meter said."""

    def __init__(self, site: Site, before: "ConnectionResults | None" = None) -> None:
        """An excursion that is open in the cycles `before` is not counted again."""
        self.site, self.error_kw, self.error_kvar = site, Rms(), Rms()
        limits_kw = zip(("export", "import"), site.connection.limits_kw, strict=True)
        self._limits_kw = {way: kw for way, kw in limits_kw if kw is not None}
        self.excursions: dict[str, Excursions] = {
            way: Excursions(before.excursions[way].open_s if before else 0.0)
            for way in self._limits_kw
        }

    def add(self, rows: Rows) -> None:
        power, dt_s, free = rows["at_connection"], rows["dt_s"], rows["serving"] & ~rows["limited"]
        self.error_kw.add((power.real - rows["p0_kw"])[free], dt_s[free])
        self.error_kvar.add((power.imag - rows["q0_kvar"])[free], dt_s[free])
        for way, limit_kw in self._limits_kw.items():
            p_kw = power.real if way == "export" else -power.real
            self.excursions[way].add(p_kw - limit_kw, dt_s, ROUNDING_KW)

    def extend(self, later: "ConnectionResults") -> None:
        self.error_kw.extend(later.error_kw)
        self.error_kvar.extend(later.error_kvar)
        for way, excursions in self.excursions.items():
            excursions.extend(later.excursions[way])

    def figures(self) -> dict[str, Any]:
        return {
            "feasible_s": round(self.error_kw.seconds, 6),
            "error_rms_kw": self.error_kw.value,
            "error_rms_kvar": self.error_kvar.value,
            "excursions": {
                way: {"limit_kw": self._limits_kw[way]}
                | {name: round(getattr(each, name), 6) for name in _FIGURES}
                for way, each in self.excursions.items()
            },
        }

    def lines(self) -> list[str]:
        lines = []
        if self.site.connection.meter and (p_kw := self.error_kw.value) is not None:
            lines.append(
                f"Accuracy   the true power at the connection is off the request by {p_kw:.1f} kW "
                f"({p_kw / self.site.rating_kva:.2%} of the rating) "
                f"and {self.error_kvar.value:.1f} kvar, RMS while at no limit"
            )
        for way, each in self.excursions.items():
            past = f"past {self._limits_kw[way]:g} kW"
            how = (
                f"{past} {each.count} time(s), for {each.seconds:.1f} s in all and "
                f"{each.longest_s:.1f} s at the longest, by up to {each.worst_kw:.0f} kW"
            )
            lines.append(f"{way.title():<11}true power {how if each.count else f'never {past}'}")
        return lines
