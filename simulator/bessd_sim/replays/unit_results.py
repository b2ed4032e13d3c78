"""What came of a run for each unit, by the simulated plant's own count."""

from collections.abc import Sequence
from typing import NamedTuple

from bessd.analysis.report.tables import TextTable


class UnitResult(NamedTuple):
    name: str
    tde_kwh: float
    tce_kwh: float
    zeroed_cycles: int
    soc_end_pct: float
    out_of_service_s: float  # as the controller counts it


def as_table(results: Sequence[UnitResult]) -> TextTable:
    header = ["Unit", "Discharged, kWh", "Charged, kWh", "Zeroed", "End SoC, %"]
    forms = "", ".3f", ".3f", "d", ".1f", ".1f"
    rows = [list(map(format, result, forms)) for result in results]
    return TextTable([*header, "Out of service, s"], rows)
