"""One unit's part of a cycle: first what it can offer, then the writes for the share it gets."""

import math
from collections.abc import Set

from bessd.config.site import Control
from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import ZERO, BatteryReading, ConverterReading, UnitReadings
from bessd.control.solver.feasible import Conditions, DcUncertainty
from bessd.control.solver.solver import NOTHING, Solution, Solver
from bessd.control.unit.delivery import DeliveryMonitor
from bessd.control.unit.derating import AdaptiveDerating, Attempt
from bessd.control.unit.estimator import BatteryEstimator
from bessd.control.unit.outcome import (
    Cells,
    Estimate,
    Learned,
    UnitAvailability,
    UnitDecision,
    UnitMeasurements,
)
from bessd.control.unit.spike_filter import AcSpikeFilter, DcSpikeFilter
from bessd.control.unit.supervisor import Pause, State, Supervisor
from bessd.control.unit.validation import UnitValidation
from bessd.control.unit.writes import safe_writes

# A cold or aged battery has twice the model's Rs, and so twice the sag that we predict.
DC_STEP_SHARE = 0.5


class UnitController:
    def __init__(self, unit: Unit, control: Control, *, dry_run: bool = False) -> None:
        """In a dry run nothing is written, so the converter is not expected to follow."""
        self.name, self._dry_run = unit.name, dry_run
        self._capacity_kwh = unit.battery.capacity_kwh
        self.solver = Solver(unit, control)
        self.supervisor, self.pause = Supervisor(), Pause()
        self._health = UnitValidation(unit)
        self._dc, self._ac = DcSpikeFilter(unit), AcSpikeFilter(unit)
        self._battery = BatteryEstimator(unit)
        self._delivery = DeliveryMonitor(unit)
        self._derating = AdaptiveDerating(unit)
        self._sent, self._now_s = ZERO, math.nan
        self._doubted: tuple[str, ...] = ()
        self.converter: ConverterReading | None = None
        self._bms: BatteryReading | None = None
        self.offer: UnitAvailability | None = None  # None unless both devices can be trusted
        self.serving = False

    def observe(
        self, now_s: float, dt_s: float, readings: UnitReadings, outside: Set[Fault], paused: bool
    ) -> None:
        """Take in the readings, with the faults and the pause that hold for the whole plant."""
        trusted = self._health.judge(now_s, readings, self.solver.rules.period_s)
        converter, bms, faults = trusted.converter, trusted.battery, trusted.faults
        self._believe(now_s, converter, bms)
        self._learn(bms, faults)
        self._now_s, self._doubted = now_s, self._doubts(readings, converter, bms)
        converter, bms = self.converter, self._bms
        self.supervisor.update(now_s, faults | outside, self.pause.holds(now_s) or paused)
        self.offer = self._offer(converter, bms) if converter and bms else None
        self.serving = self.supervisor.state is State.SERVING and self.offer is not None
        if not self.serving:
            self._derating.stand_by(now_s)

    def send(self, share: Solution = NOTHING) -> UnitDecision:
        converter, bms, battery = self.converter, self._bms, self._battery
        conditions = self.offer.now if self.offer else None
        held = converter.held if converter else ZERO
        self._sent = share.point
        self._delivery.send(self._now_s, share.point)
        estimate = Estimate(
            soc_pct=battery.soc_pct if bms else math.nan,
            rs_ohm=battery.rs_ohm,
            model_voltage_v=battery.model_voltage_v if bms else math.nan,
            capacity_kwh=self._capacity_kwh,
        )
        learned = Learned(
            self._derating.deratings, self._derating.refusals, battery.charge.recalibration
        )
        return UnitDecision(
            name=self.name,
            state=self.supervisor.state,
            faults=self.supervisor.faults,
            seen=UnitMeasurements(converter, bms, conditions, estimate, learned, self._doubted),
            solution=share,
            writes=safe_writes(held, share.point, self.solver.rules.capability, conditions),
            pause_left_s=self.pause.left_s,
        )

    def _believe(
        self, now_s: float, converter: ConverterReading | None, bms: BatteryReading | None
    ) -> None:
        """Go by these readings, but for what in them is doubted."""
        battery, dc = self._battery, self._dc
        if bms is None or bms.stopped or bms.fault:
            battery.lose_contact()
            dc.lose_contact()
        elif converter:
            doubted = dc.doubt.on
            bms = dc.judge(bms, battery.rs_ohm, converter.p_kw, self._delivery.p)
            if doubted:
                battery.skip_step()
        if bms:
            battery.update(now_s, bms)
            if converter:
                capability = self.solver.rules.capability
                converter = self._ac.judge(converter, capability, bms.v_dc_v, self._sent)
        self.converter, self._bms = converter, bms

    def _learn(self, bms: BatteryReading | None, faults: set[Fault]) -> None:
        """Learn what the last set-point did, and add the faults that this shows."""
        converter, rules, delivery = self.converter, self.solver.rules, self._delivery
        if bms and self._battery.charge.stuck:
            faults.add(Fault.SOC_STUCK)
        if converter:
            if not rules.capability.covers(converter.v_ac_v):
                faults.add(Fault.AC_OUT_OF_RANGE)
            if self._dry_run:
                faults.discard(Fault.CONVERTER_UNARMED)
            elif not converter.local:
                if delivery.update(converter, bms) and self.serving and self.offer:
                    attempt = Attempt(self._sent, rules, self.offer.now)  # still the last cycle's
                    self._derating.update(attempt, converter, delivery.bms_kw)
                faults |= delivery.faults
        faults |= self._derating.faults

    def _doubts(
        self, newest: UnitReadings, converter: ConverterReading | None, bms: BatteryReading | None
    ) -> tuple[str, ...]:
        doubts: tuple[str, ...] = ()
        if converter and converter != newest.converter:
            doubts += ("converter",)
        if bms and bms != newest.battery:
            doubts += ("battery",)
        if self._battery.charge.doubt.on:
            doubts += ("soc_pct",)
        if self._dc.doubt.on:
            doubts += (self._dc.name,)
        if self._ac.doubt.on:
            doubts += ("v_ac_v",)
        return doubts

    def _offer(self, converter: ConverterReading, bms: BatteryReading) -> UnitAvailability:
        battery, derated = self._battery, self._derating.derated
        bus = battery.bus(bms, self.solver.rules.period_s)
        last_kw = converter.p_kw if self._dry_run else self._sent.p_kw
        others_v: tuple[float, ...] = bus.voltage_v(converter.p_kw), bus.voltage_v(last_kw)
        if off_v := self._dc.off_v:  # stay safe at the voltage that is doubted too
            others_v += (others_v[1] + off_v,)
            if self._dc.heeded:
                derated = derated._replace(
                    dc_min_v=derated.dc_min_v - min(off_v, 0.0),
                    dc_max_v=derated.dc_max_v - max(off_v, 0.0),
                )
        now = Conditions(
            bus=bus,
            v_dc_v=bms.v_dc_v,
            v_ac_v=converter.v_ac_v,
            soc_pct=battery.soc_pct,
            i_dc_a=bms.i_dc_a,
            q_kvar=converter.q_kvar,
            doubt=DcUncertainty(others_v, DC_STEP_SHARE),
            allowed=battery.allowed,
            derated=derated,
        )
        cells = Cells(battery.branches_v, battery.rs_ratio)
        return UnitAvailability(self.solver, now, converter.step, cells, self._delivery.giving)
