"""What came of a run for each unit, by the simulated plant's own count."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from bessd.analysis.report.tables import TextTable
from bessd_sim.model import UnitModel


class UnitResult(NamedTuple):
    name: str
    tde_kwh: float
    tce_kwh: float
    zeroed_cycles: int
    soc_end_pct: float
    out_of_service_s: float  # as the controller counts it

    @classmethod
    def of(cls, unit: UnitModel, zeroed_cycles: int, out_of_service_s: float) -> Self:
        return cls(
            name=unit.settings.name,
            tde_kwh=unit.discharged_kwh,
            tce_kwh=unit.charged_kwh,
            zeroed_cycles=zeroed_cycles,
            soc_end_pct=unit.battery.soc_pct,
            out_of_service_s=out_of_service_s,
        )


def as_table(results: Sequence[UnitResult]) -> TextTable:
    header = [
        "Unit",
        "Discharged, kWh",
        "Charged, kWh",
        "Zeroed",
        "End SoC, %",
        "Out of service, s",
    ]
    rows = [
        [
            each.name,
            f"{each.tde_kwh:.3f}",
            f"{each.tce_kwh:.3f}",
            str(each.zeroed_cycles),
            f"{each.soc_end_pct:.1f}",
            f"{each.out_of_service_s:.1f}",
        ]
        for each in results
    ]
    return TextTable(header, rows)
