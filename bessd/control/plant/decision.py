"""What a step decided, for each unit and for the plant as a whole."""

import math
from typing import NamedTuple

from bessd.control.faults import Fault
from bessd.control.plant.availability import Unavailability
from bessd.control.plant.commands import HTTP, CommandResult, Quantity
from bessd.control.plant.connection import AtConnection
from bessd.control.plant.energy import Energy
from bessd.control.plant.grid_code.functions import NO_GRID_CODE, GridCodeStatus
from bessd.control.plant.orders import InForce
from bessd.control.plant.service_sum import RequestParts
from bessd.control.plant.stages import Stages
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.services.awards import Award
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import NO_POWER, PowerRange
from bessd.control.unit.derating import Deratings
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State


class AcTotals(NamedTuple):
    p_kw: float
    q_kvar: float
    v_ac_v: float


class DcTotals(NamedTuple):
    soc_pct: float  # by the BMS
    v_dc_v: float
    i_dc_a: float


class Decision(NamedTuple):
    """Its properties see the units as one: sums, and means that are weighted by energy.

    They leave out a device that cannot be trusted or does not measure the value, and are None or
    NaN if that leaves none.
    """

    time_s: float = 0.0  # by the controller's clock, as is every other time in here
    state: State = State.WAITING
    faults: frozenset[Fault] = frozenset()
    commands: tuple[CommandResult, ...] = ()  # those that this step has taken
    ordered: InForce = InForce()
    grid: GridReading | None = None
    connection: AtConnection = AtConnection()
    plan: RequestParts = RequestParts()
    stages: Stages = Stages()
    request: Point = ZERO  # the `grid_code` stage, within the cap
    solution: Solution = NOTHING  # the sum of the set-points
    can_give: PowerRange = NO_POWER  # by the units in service, within the limits and the cap
    units: tuple[UnitDecision, ...] = ()
    unavailable: tuple[Unavailability | None, ...] = ()  # for each of `plan.services`
    energy: Energy = Energy()  # since start-up
    awards: tuple[Award, ...] = ()  # the same object, until a command changes them
    grid_code: GridCodeStatus = NO_GRID_CODE

    def pause_left_s(self, unit: str | None = None) -> float:
        """Of the longest pause by HTTP of the whole plant, or of this unit alone."""
        ends_s = [
            hold.until_s
            for hold in self.ordered.holds
            if (hold.quantity, hold.master, hold.unit) == (Quantity.PAUSE, HTTP, unit)
        ]
        return max(ends_s, default=self.time_s) - self.time_s

    @property
    def set_point(self) -> Point:
        return self.solution.point

    @property
    def converter(self) -> AcTotals | None:
        if not (known := [unit.seen.converter for unit in self.units if unit.seen.converter]):
            return None
        voltages_v = [each.v_ac_v for each in known if not math.isnan(each.v_ac_v)]
        return AcTotals(
            p_kw=sum([each.p_kw for each in known]),
            q_kvar=sum([each.q_kvar for each in known]),
            v_ac_v=sum(voltages_v) / len(voltages_v) if voltages_v else math.nan,
        )

    @property
    def measured_kw(self) -> float:
        """Where the request is met: at the meter while that is regulated for."""
        at = self.connection
        measured = at.meter if at.meter and at.correction != ZERO else self.converter
        return measured.p_kw if measured else math.nan

    @property
    def afrr_delivered_kw(self) -> float:
        """As an operator counts it: what is measured, less the baseline and all other responses."""
        others_kw = sum([each.response.p_kw for each in self.plan.services if each.kind != "afrr"])
        return self.measured_kw - self.plan.baseline.p_kw - others_kw - self.grid_code.lfsm_kw

    @property
    def delivered_kw(self) -> list[float]:
        """Each service's response, plus its share of how far the plant is from all that is asked.

        The shares go by the sizes of the responses. NaN is a plant or a service that is off.
        """
        stages, services = self.stages, self.plan.services
        if self.state is not State.SERVING:
            return [math.nan] * len(services)
        off_kw = self.measured_kw - stages.baseline.output.p_kw
        off_kw -= stages.grid_code.output.p_kw - stages.services.output.p_kw
        # What is sold takes the error even while nothing responds.
        weights = [abs(each.response.p_kw) + 1e-12 * each.capacity_kw for each in services]
        off_kw -= sum([each.response.p_kw for each in services])
        per_weight_kw = off_kw / (sum(weights) or 1.0)
        return [
            each.response.p_kw + per_weight_kw * weights[index] if each.active else math.nan
            for index, each in enumerate(services)
        ]

    @property
    def battery(self) -> DcTotals | None:
        batteries = [unit.seen.battery for unit in self.units]
        if not any(batteries):
            return None
        currents_a = [each.i_dc_a for each in batteries if each and not math.isnan(each.i_dc_a)]
        return DcTotals(
            soc_pct=self._mean([each.soc_pct if each else math.nan for each in batteries]),
            v_dc_v=self._mean([each.v_dc_v if each else math.nan for each in batteries]),
            i_dc_a=sum(currents_a) if currents_a else math.nan,
        )

    @property
    def soc_pct(self) -> float:
        return self._mean([unit.seen.estimate.soc_pct for unit in self.units])

    @property
    def model_voltage_v(self) -> float:
        if any(unit.state is State.MAINTENANCE for unit in self.units):
            return math.nan  # it would be compared with a mean that includes that unit
        return self._mean([unit.seen.estimate.model_voltage_v for unit in self.units])

    @property
    def rs_ohm(self) -> float:
        return self._mean([unit.seen.estimate.rs_ohm for unit in self.units])

    @property
    def deratings(self) -> Deratings:
        """The furthest that any unit's limits are derated."""
        return Deratings(
            *map(max, zip(*(unit.seen.learned.deratings for unit in self.units), strict=True))
        )

    @property
    def refusals(self) -> int:
        return sum([unit.seen.learned.refusals for unit in self.units])

    def _mean(self, values: list[float]) -> float:
        mean, total_kwh = math.nan, 0.0
        for value, unit in zip(values, self.units, strict=True):
            if not math.isnan(value):
                kwh = unit.seen.estimate.capacity_kwh
                mean = mean + (value - mean) * kwh / (total_kwh + kwh) if total_kwh else value
                total_kwh += kwh
        return mean
