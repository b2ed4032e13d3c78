"""The format of the records: one CSV row for each cycle."""

import math
from datetime import UTC, datetime
from typing import NamedTuple, Self

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.connection import AtConnection
from bessd.control.readings import ZERO, Point
from bessd.control.unit.supervisor import State

FORMAT = 1
COLUMNS = (
    "time",
    "monotonic_s",
    "state",
    "limit",
    "faults",
    "fallbacks",
    "dry_run",
    "frequency_hz",
    "grid_voltage_v",
    "p0_kw",
    "q0_kvar",
    "p_baseline_kw",
    "q_baseline_kvar",
    "p_set_kw",
    "q_set_kvar",
    "p_kw",
    "q_kvar",
    "v_ac_v",
    "v_dc_v",
    "i_dc_a",
    "soc_pct",
    "model_v_dc_v",
    "rs_ohm",
    "refusals",
    "solve_ms",
    "cycle_ms",
)
HEADER = f"# bessd records, format {FORMAT}\n{','.join(COLUMNS)}\n"
PLANT_COLUMNS = ("units_serving",)
CONNECTION_COLUMNS = (
    "p_meter_kw",
    "q_meter_kvar",
    "p_correction_kw",
    "q_correction_kvar",
    "export_limit_kw",
    "import_limit_kw",
)
AFRR_COLUMNS = ("afrr_set_kw", "afrr_delivered_kw")
_NO_POINT = Point(math.nan, math.nan)


class RecordLayout(NamedTuple):
    """Which columns follow those that every site has."""

    plant: bool = False
    connection: bool = False
    afrr: bool = False

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(
            plant=len(site.units) > 1, connection=site.connection.in_use, afrr=site.sells_afrr
        )

    @property
    def header(self) -> str:
        more = CONNECTION_COLUMNS * self.connection + AFRR_COLUMNS * self.afrr
        more += PLANT_COLUMNS * self.plant
        return ",".join((HEADER[:-1], *more)) + "\n"

    def row(self, cycle: Cycle) -> str:
        now, values = cycle.decision, list[float]()
        if self.connection:
            values += connection_values(now.connection)
        if self.afrr:
            set_kw = now.ordered.afrr_kw
            values += math.nan if set_kw is None else set_kw, now.afrr_delivered_kw
        cells = [row(cycle)[:-1], *(f"{v:.3f}" if math.isfinite(v) else "" for v in values)]
        if self.plant:
            cells.append(str([unit.state for unit in now.units].count(State.SERVING)))
        return ",".join(cells) + "\n"


def connection_values(now: AtConnection) -> tuple[float, ...]:
    """For CONNECTION_COLUMNS. What is not finite is not there."""
    correction = _NO_POINT if now.correction == ZERO else now.correction
    return *(now.meter or _NO_POINT), *correction, *now.limits


def row(cycle: Cycle) -> str:
    now = cycle.decision
    grid, converter, battery = now.grid, now.converter, now.battery
    time = datetime.fromtimestamp(cycle.wall_s, UTC).isoformat(timespec="milliseconds")
    cells = (
        time.replace("+00:00", "Z"),
        f"{cycle.monotonic_s:.4f}",
        now.state,
        now.solution.limit,
        " ".join(sorted(map(str, now.faults))),
        " ".join(now.solution.fallbacks),
        str(int(cycle.dry_run)),
        f"{grid.frequency_hz:.5f},{grid.voltage_v:.2f}" if grid else ",",
        *(f"{value:.3f}" for value in (*now.request, *now.plan.baseline, *now.set_point)),
        f"{converter.p_kw:.3f},{converter.q_kvar:.3f},{converter.v_ac_v:.2f}"
        if converter
        else ",,",
        f"{battery.v_dc_v:.2f},{battery.i_dc_a:.2f},{now.soc_pct:.4f}" if battery else ",,",
        "" if math.isnan(now.model_voltage_v) else f"{now.model_voltage_v:.2f}",
        "" if math.isnan(now.rs_ohm) else f"{now.rs_ohm:.5g}",
        str(now.refusals),
        f"{cycle.solve_s * 1000:.3f},{cycle.cycle_s * 1000:.3f}",
    )
    return ",".join(cells) + "\n"
