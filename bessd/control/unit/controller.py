"""One unit's part of a cycle: first what it can give, then the writes for the share it gets.

An exception in here latches `internal_error` on this unit, and stops no other.
"""

import math
from collections.abc import Set

from bessd.config.site import Control
from bessd.config.unit import Unit
from bessd.control.faults import Fault, describe_error
from bessd.control.readings import ZERO, BatteryReading, ConverterReading, Point, UnitReadings
from bessd.control.snapshot import Stateful
from bessd.control.solver.feasible import Conditions, DcUncertainty, Limit
from bessd.control.solver.solver import NOTHING, Solution, Solver
from bessd.control.unit.availability import (
    NO_POWER,
    Cells,
    PowerRange,
    UnitAvailability,
    power_range,
)
from bessd.control.unit.delivery import DeliveryMonitor
from bessd.control.unit.derating import AdaptiveDerating, Attempt
from bessd.control.unit.estimator import BatteryEstimator
from bessd.control.unit.outcome import Estimate, Learned, UnitDecision, UnitMeasurements
from bessd.control.unit.spike_filter import AcSpikeFilter, DcSpikeFilter
from bessd.control.unit.stand_in import StandIn
from bessd.control.unit.supervisor import State, Supervisor
from bessd.control.unit.validation import UnitValidation
from bessd.control.unit.writes import TO_ZERO, safe_writes

# The grid's reactance is known roughly, and the voltage shows late. So Q nears a bound in steps.
GRID_STEP_SHARE = 0.25
RANGE_EVERY_S = 1.0 - 1e-6  # the power range is worked out this often, and when a limit changes


class UnitController(Stateful):
    supervisor: Supervisor
    _validation: UnitValidation
    _dc: DcSpikeFilter
    _ac: AcSpikeFilter
    _battery: BatteryEstimator
    _delivery: DeliveryMonitor
    _derating: AdaptiveDerating
    _conditions: Conditions | None = None  # None unless both devices can be trusted
    serving: bool = False
    _range: PowerRange = NO_POWER
    _range_due_s: float = -math.inf
    _turn_s: float = -math.inf  # these three are a slow unit's: its converter's last reading,
    _sent_by_then: Point = ZERO
    _limit: Limit = Limit.NONE  # and what kept its last share short
    error: str = ""  # the exception behind its internal_error

    def __init__(
        self, unit: Unit, control: Control, *, dry_run: bool = False, rides_through: bool = False
    ) -> None:
        """In a dry run nothing is written, so the converter is not expected to follow."""
        self.name, self._unit, self._dry_run = unit.name, unit, dry_run
        self._rides_through, self._frozen = rides_through, False
        self._measured: ConverterReading | None = None  # the newest, while its values are frozen
        self._capacity_kwh = unit.battery.capacity_kwh
        self._nominal_v = unit.converter.nominal_voltage_v
        self._base_ohm, self._grid_ohm = unit.converter.base_ohm, 0.0
        self.solver = Solver(unit, control)
        self._stand_in = StandIn(unit)
        self.slow, self._waits = self.solver.rules.interval_s > 0, False
        self.supervisor = Supervisor()
        self._faults: set[Fault] = set()
        self._suspect: tuple[str, ...] = ()
        self.converter: ConverterReading | None = None
        self._bms: BatteryReading | None = None
        self.availability: UnitAvailability | None = None
        self._start_afresh()

    @property
    def trusted(self) -> bool:
        return self._conditions is not None

    @property
    def sent(self) -> Point:
        return self._delivery.sent

    @property
    def moved_since_read(self) -> Point:
        """What a slow unit's last reading cannot show yet."""
        return self.sent.minus(self._sent_by_then)

    def observe(
        self,
        now_s: float,
        readings: UnitReadings,
        grid_reactance_pu: float,
        frozen: bool = False,
        grid_pu: float = 1.0,
    ) -> None:
        """Validate the readings, learn from them, and work out what the unit can give.

        While `frozen`, it goes by the AC side as it was before a grid fault, and learns nothing.
        `grid_pu` stands in for the voltage of a converter that measures none.
        """
        self._frozen, self._measured = frozen, readings.converter if frozen else None
        self._grid_ohm = grid_reactance_pu * self._base_ohm / GRID_STEP_SHARE
        if self.slow:  # each new reading is its turn to take a set-point
            at_s = readings.converter.at_s if readings.converter else self._turn_s
            self._waits = at_s == self._turn_s
            if not self._waits:
                self._turn_s, self._sent_by_then = at_s, self.sent
        try:
            if self._measured:
                readings = readings._replace(converter=self._ac.frozen(self._measured))
            valid = self._validation.validate(now_s, readings, self.solver.rules.period_s)
            self._faults = valid.faults
            self._filter(now_s, valid.converter, valid.battery)
            own_pu = valid.converter.v_ac_v / self._nominal_v if valid.converter else math.nan
            self._learn(valid.battery, grid_pu if math.isnan(own_pu) else own_pu)
            self._suspect = self._suspect_values(readings, valid.converter, valid.battery)
            converter, bms = self.converter, self._bms
            self.availability = (
                self._available(now_s, converter, bms) if converter and bms else None
            )
            self._conditions = self.availability.now if self.availability else None
        except Exception as error:
            self.converter, self._bms, self._faults, self._suspect = None, None, set(), ()
            self.fail(now_s, describe_error(error))
        if readings.driver_error:
            self.fail(now_s, readings.driver_error)

    def supervise(
        self,
        now_s: float,
        plants: Set[Fault],
        paused: bool,
        stopped: bool,
        maintenance: bool = False,
    ) -> None:
        """Settle its state, from its own faults, the whole plant's, and any hold on it."""
        if stopped:  # a start writes its settings anew
            self._faults.discard(Fault.CONVERTER_UNARMED)
            self._faults.add(Fault.CONVERTER_STOPPED)
        self.supervisor.update(now_s, self._faults, plants, paused, maintenance)
        self.serving = self.supervisor.state is State.SERVING and self.availability is not None
        if self._frozen or not self.serving:
            self._derating.stand_by(now_s)

    def send(self, now_s: float, share: Solution) -> UnitDecision:
        converter, bms, battery = self.converter, self._bms, self._battery
        try:
            held, curves = converter.held if converter else ZERO, self.solver.rules.capability
            writes = safe_writes(held, share.point, curves, self._conditions)
            if self.slow:
                self._limit = share.limit
                writes = () if self._waits and share.point == self.sent else writes
            self._delivery.send(now_s, share.point)
        except Exception as error:
            self.fail(now_s, describe_error(error))
            share, writes = NOTHING, TO_ZERO
        if converter and (own := self._measured) and math.isfinite(own.v_ac_v + own.q_kvar):
            converter = converter._replace(v_ac_v=own.v_ac_v, q_kvar=own.q_kvar)
        worked_on = self.supervisor.state is State.MAINTENANCE
        has_dc_side, bms = self._stand_in.has_dc_side, self._stand_in.measured(bms) if bms else None
        modelled = has_dc_side and bms is not None and not worked_on
        estimate = Estimate(
            soc_pct=battery.soc_pct if bms else math.nan,
            rs_ohm=battery.rs_ohm if has_dc_side else math.nan,
            model_voltage_v=battery.model_voltage_v if modelled else math.nan,
            capacity_kwh=self._capacity_kwh,
        )
        learned = Learned(
            self._derating.kept.deratings, self._derating.refusals, battery.charge.recalibration
        )
        return UnitDecision(
            name=self.name,
            state=self.supervisor.state,
            faults=self.supervisor.faults,
            seen=UnitMeasurements(
                converter, bms, self._conditions, estimate, learned, self._suspect
            ),
            solution=share,
            writes=writes,
            can_give=self._range if self.serving else NO_POWER,
            error=self.error,
        )

    def fail(self, now_s: float, error: str) -> None:
        """Latch `internal_error`, and leave service at once."""
        self.error = self.error or error
        self.availability, self._conditions, self.serving = None, None, False
        faults, maintenance = self.supervisor.faults, self.supervisor.state is State.MAINTENANCE
        self.supervisor.update(now_s, {Fault.INTERNAL_ERROR}, faults, False, maintenance)

    def reset(self) -> None:
        if self.error:  # an exception may have left any of the state half changed
            self._start_afresh()
        self.supervisor.reset()

    def _start_afresh(self) -> None:
        unit, self.error = self._unit, ""
        self._validation = UnitValidation(unit)
        self._dc, self._ac = DcSpikeFilter(unit), AcSpikeFilter(unit, self._rides_through)
        self._battery = BatteryEstimator(unit)
        self._delivery = DeliveryMonitor(unit)
        self._derating = AdaptiveDerating(unit)

    def _filter(
        self, now_s: float, converter: ConverterReading | None, bms: BatteryReading | None
    ) -> None:
        """Go by these readings, with any suspect value replaced by the last one accepted."""
        battery, dc = self._battery, self._dc
        bms = self._stand_in.battery(bms, converter) if bms else None
        if bms is None or bms.stopped or bms.fault:
            battery.lose_contact()
            dc.lose_contact()
        elif converter:
            bms = dc.check(
                bms, battery.rs_ohm, battery.drift.most_ohm, converter.p_kw, self._delivery.p
            )
            if self._frozen:
                battery.skip_step()
        if bms:
            battery.update(now_s, bms)
            if converter and self._stand_in.has_ac_voltage:
                capability = self.solver.rules.capability
                converter = self._ac.check(
                    converter, capability, bms.v_dc_v, self._delivery.sent, self._grid_ohm
                )
        self.converter, self._bms = converter, bms

    def _learn(self, bms: BatteryReading | None, voltage_pu: float) -> None:
        """Learn what the last set-point did, and add the faults that this shows."""
        converter, rules, delivery = self.converter, self.solver.rules, self._delivery
        faults = self._faults
        if bms and self._battery.charge.stuck:
            faults.add(Fault.SOC_STUCK)
        if converter:
            if not rules.capability.covers(converter.v_ac_v):
                faults.add(Fault.AC_OUT_OF_RANGE)
            if self._dry_run:
                faults.discard(Fault.CONVERTER_UNARMED)
            elif not converter.local:
                is_new = not self._frozen and delivery.update(converter, bms, voltage_pu)
                if is_new and self.serving and self._conditions:
                    attempt = Attempt(delivery.sent, rules, self._conditions)  # the last cycle's
                    seen = self._stand_in.converter(converter)
                    self._derating.update(attempt, seen, delivery.bms_kw)
                if delivery.seen_s:
                    faults.update(delivery.seen_s)
        faults |= self._derating.faults

    def _suspect_values(
        self, newest: UnitReadings, converter: ConverterReading | None, bms: BatteryReading | None
    ) -> tuple[str, ...]:
        names: tuple[str, ...] = ()
        if converter and converter != newest.converter:
            names += ("converter",)
        if bms and bms != newest.battery:
            names += ("battery",)
        if self._battery.charge.suspect.on:
            names += ("soc_pct",)
        if self._dc.suspect.on:
            names += (self._dc.name,)
        if self._ac.suspect.on:
            names += ("v_ac_v",)
        return names

    def _available(
        self, now_s: float, converter: ConverterReading, bms: BatteryReading
    ) -> UnitAvailability:
        battery, derated, rules = self._battery, self._derating.derated, self.solver.rules
        bus = battery.bus(bms, rules.period_s)
        last_kw = converter.p_kw if self._dry_run else self._delivery.sent.p_kw
        others_v: tuple[float, ...] = bus.voltage_v(converter.p_kw), bus.voltage_v(last_kw)
        if off_v := self._dc.off_v:  # stay safe at the suspect voltage too
            others_v += (others_v[1] + off_v,)
            if self._dc.lasting:
                derated = derated._replace(
                    dc_min_v=derated.dc_min_v - min(off_v, 0.0),
                    dc_max_v=derated.dc_max_v - max(off_v, 0.0),
                )
        now = Conditions(
            bus=bus,
            v_dc_v=bms.v_dc_v,
            v_ac_v=self._stand_in.converter(converter).v_ac_v,
            soc_pct=battery.soc_pct,
            i_dc_a=bms.i_dc_a,
            q_kvar=converter.q_kvar,
            uncertainty=DcUncertainty(others_v, battery.dc_step_share, battery.drift.most_ohm),
            allowed=battery.allowed,
            derated=derated,
            grid_ohm=self._grid_ohm,
        )
        last, giving = self._conditions, self._delivery.giving
        same_limits = last is not None and last.allowed == now.allowed and last.derated == derated
        if now_s >= self._range_due_s or not same_limits or not self.serving:
            self._range = power_range(rules, now, giving) if converter.step.p_kw else NO_POWER
            self._range_due_s = now_s + RANGE_EVERY_S
        cells = Cells(battery.branches_v, battery.rs_ratio)
        holds = Solution(self.sent, self._limit) if self._waits else None
        return UnitAvailability(self.solver, now, converter.step, self._range, cells, giving, holds)
