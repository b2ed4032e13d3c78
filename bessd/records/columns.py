"""The format of the records: one CSV row for each cycle."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

from bessd.config.services import Nordic, PythonEntry, Sold
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.availability import Unavailability
from bessd.control.plant.connection import AtConnection
from bessd.control.plant.stages import Stages
from bessd.control.readings import ZERO, Point
from bessd.control.services.status import ServiceOutput
from bessd.control.unit.supervisor import State
from bessd.records.audit.lines import stamp
from bessd.records.names import column_prefix, service_names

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
GRID_CODE_COLUMNS = ("reactive_mode", "grid_events", "lfsm_kw")
STATE_COLUMNS = ("can_discharge_kw", "can_charge_kw", "clock_synchronised")
STAGE_COLUMNS = tuple(
    f"{stage}_{name}" for stage in Stages._fields for name in ("p_kw", "q_kvar", "cause")
)
# These follow a service's name and a dot. Each service has one of the first two sets.
P_SERVICE_COLUMNS = ("available", "lost", "mode", "response_kw", "delivered_kw", "baseline_kw")
Q_SERVICE_COLUMNS = ("available", "lost", "mode", "response_kvar")
SOLD_COLUMNS = ("capacity_kw", "discharge_s", "charge_s")
NORDIC_COLUMNS = ("nem", "aem")
_NO_POINT = Point(math.nan, math.nan)


class ServiceColumns(NamedTuple):
    prefix: str
    gives_q: bool
    sold: bool
    nordic: bool
    also_q: bool

    @property
    def names(self) -> list[str]:
        own = Q_SERVICE_COLUMNS if self.gives_q else P_SERVICE_COLUMNS
        more = SOLD_COLUMNS * self.sold + NORDIC_COLUMNS * self.nordic
        return [self.prefix + name for name in (*own, *more, *["response_kvar"] * self.also_q)]

    def cells(self, now: ServiceOutput, lost: Unavailability | None, delivered_kw: float) -> str:
        available = f"0,{lost.code}" if lost else "1," if now.active else ","
        powers = [now.response.p_kw, delivered_kw, now.baseline_kw]
        text = f"{available},{now.mode},{_cells([now.response.q_kvar] if self.gives_q else powers)}"
        if self.also_q:  # never one that is sold
            text += f",{_cells([now.response.q_kvar])}"
        if self.sold:
            text += f",{now.capacity_kw:.3f},{_cells(now.endurance, 0)}"
        return f"{text},{now.nem},{now.aem:d}" if self.nordic else text


class RecordLayout(NamedTuple):
    """Which columns follow those that every site has. A unit's own records have the defaults."""

    plant: bool = False
    connection: bool = False
    afrr: bool = False
    stages: bool = False
    services: tuple[ServiceColumns, ...] = ()
    grid_code: bool = False

    @classmethod
    def of(cls, site: Site) -> Self:
        services = (
            ServiceColumns(
                column_prefix(name),
                e.gives_q,
                isinstance(e, Sold),
                isinstance(e, Nordic),
                isinstance(e, PythonEntry),
            )
            for name, e in zip(service_names(site), site.services, strict=True)
        )
        return cls(
            plant=len(site.units) > 1,
            connection=site.connection.in_use,
            afrr=site.sells_afrr,
            stages=True,
            services=tuple(services),
            grid_code=site.grid_code.in_use,
        )

    @property
    def header(self) -> str:
        more = CONNECTION_COLUMNS * self.connection + AFRR_COLUMNS * self.afrr
        more += PLANT_COLUMNS * self.plant + STATE_COLUMNS + STAGE_COLUMNS * self.stages
        more += GRID_CODE_COLUMNS * self.grid_code
        of_services = (name for service in self.services for name in service.names)
        return ",".join((HEADER[:-1], *more, *of_services)) + "\n"

    def row(self, cycle: Cycle) -> str:
        now, cells = cycle.decision, [row(cycle)[:-1]]
        if self.connection:
            cells.append(_cells(connection_values(now.connection)))
        if self.afrr:
            set_kw = now.ordered.afrr_kw
            cells.append(_cells([math.nan if set_kw is None else set_kw, now.afrr_delivered_kw]))
        if self.plant:
            cells.append(str([unit.state for unit in now.units].count(State.SERVING)))
        synchronised = cycle.clock_synchronised
        cells += _cells(now.can_give, 1), "" if synchronised is None else f"{synchronised:d}"
        if self.stages:
            cells += [
                f"{p_kw:z.3f},{q_kvar:z.3f},{cause.limit if cause else ''}"
                for (p_kw, q_kvar), cause in now.stages
            ]
        if self.grid_code:
            code = now.grid_code
            mode = column_prefix(code.reactive_mode)[:-1] if code.reactive_mode else ""
            cells.append(f"{mode},{' '.join(code.events)},{code.lfsm_kw:z.3f}")
        if self.services:
            each = zip(now.plan.services, now.unavailable, now.delivered_kw, strict=True)
            cells += [own.cells(*facts) for own, facts in zip(self.services, each, strict=True)]
        return ",".join(cells) + "\n"


def _cells(values: Iterable[float], decimals: int = 3) -> str:
    return ",".join([f"{x:z.{decimals}f}" if math.isfinite(x) else "" for x in values])


def _known(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


def connection_values(now: AtConnection) -> tuple[float, ...]:
    """For CONNECTION_COLUMNS. What is not finite is not there."""
    correction = _NO_POINT if now.correction == ZERO else now.correction
    return *(now.meter or _NO_POINT), *correction, *now.limits


def row(cycle: Cycle) -> str:
    now = cycle.decision
    grid, converter, battery = now.grid, now.converter, now.battery
    cells = (
        stamp(cycle.wall_s),
        f"{cycle.monotonic_s:.4f}",
        now.state,
        now.solution.limit,
        " ".join(sorted(map(str, now.faults))),
        " ".join(now.solution.fallbacks),
        str(int(cycle.dry_run)),
        f"{grid.frequency_hz:.5f},{grid.voltage_v:.2f}" if grid else ",",
        *(f"{value:.3f}" for value in (*now.request, *now.plan.baseline, *now.set_point)),
        f"{converter.p_kw:.3f},{converter.q_kvar:.3f},{_known(converter.v_ac_v)}"
        if converter
        else ",,",
        f"{_known(battery.v_dc_v)},{_known(battery.i_dc_a)},{now.soc_pct:.4f}" if battery else ",,",
        _known(now.model_voltage_v),
        "" if math.isnan(now.rs_ohm) else f"{now.rs_ohm:.5g}",
        str(now.refusals),
        f"{cycle.solve_s * 1000:.3f},{cycle.cycle_s * 1000:.3f}",
    )
    return ",".join(cells) + "\n"
