"""The last cycle, for the servers. The loop only stores it; the HTTP thread builds the status."""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import SEQUENCER, Quantity
from bessd.control.plant.connection import NO_LIMITS, AtConnection
from bessd.control.plant.decision import Decision
from bessd.control.plant.stages import Stage, Stages
from bessd.control.services.awards import Award, awarded_entries
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import most_severe_first, units_by_fault
from bessd.monitoring.status import model, summary
from bessd.monitoring.status.advice import Adviser
from bessd.monitoring.status.availability import lost_text
from bessd.monitoring.status.causes import cause_text
from bessd.monitoring.status.events import EventList
from bessd.monitoring.status.meter_test import meter_test_status
from bessd.monitoring.status.orders import dispatch_left_s, lost_parties, order_status, party_status

SAMPLE_EVERY_S = 0.5
HISTORY_S = 300.0
STALL_MARGIN_S = 1.5
AWARDS_SHOWN = 24  # of each service


class StatusStore:
    def __init__(
        self,
        site: Site,
        site_path: Path = Path("site.yaml"),
        *,
        dry_run: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.site, self.dry_run, self.clock = site, dry_run, clock
        self._site_before, self._reloaded_s = site, -math.inf
        self._site_path = site_path.absolute()  # the advice is run in any folder
        self.event_list = EventList()
        # Rows of time, frequency, and P and Q as asked, as measured and at the meter. Each is JSON
        # already, so that serving them all is one join.
        self.history: deque[str] = deque(maxlen=round(HISTORY_S / SAMPLE_EVERY_S))
        self.operations: dict[str, model.OperationStatus] = {}  # the last of each unit
        # The daemon's own lasting warnings, in sentences. Any thread sets or pops its own keys.
        self.warnings: dict[str, str] = {}
        self.pair: model.PairStatus | None = None
        self._last: Cycle | None = None
        self._sampled_slot = math.nan
        self._test: model.MeterTestStatus | None = None  # so that each is fitted once

    def observe(self, cycle: Cycle) -> None:
        self._last = cycle
        if not cycle.standby:
            self.event_list.observe(cycle)
        if (slot := cycle.monotonic_s // SAMPLE_EVERY_S) != self._sampled_slot:
            self._sampled_slot = slot
            self.history.append(_sample(cycle))

    def follow(self, site: Site) -> None:
        """A reload, between two cycles."""
        self._site_before, self._reloaded_s, self.site = self.site, self.clock(), site
        names = {unit.name for unit in site.units}
        self.operations = {name: own for name, own in self.operations.items() if name in names}

    def site_of(self, cycle: Cycle | None) -> Site:
        """The one that this cycle ran under. Another thread may still hold it after a reload."""
        site = self.site
        return self._site_before if cycle and cycle.monotonic_s < self._reloaded_s else site

    def note(self, level: model.Level, text: str) -> None:
        self.event_list.add(time.time(), level, text)

    def current(self) -> Cycle | None:
        """The last cycle, unless it is so old that the loop must have stopped."""
        if (cycle := self._last) is None:
            return None
        allowed_s = cycle.cycle_s + cycle.period_s + STALL_MARGIN_S
        return cycle if self.clock() - cycle.monotonic_s <= allowed_s else None

    @property
    def role(self) -> str:
        if pair := self.pair:
            return pair.role
        return "standby" if self.site.standby and not self.dry_run else "single"

    def state(self, cycle: Cycle | None) -> str:
        if cycle and (cycle.standby or self.role == "standby"):
            return "standby"
        return cycle.decision.state if cycle else "stalled" if self._last else "starting"

    def ready(self, cycle: Cycle | None) -> bool:
        return self.state(cycle) is State.SERVING and not self.dry_run

    def status(self, cycle: Cycle | None, rest: Callable[[], None] = lambda: None) -> model.Status:
        """With no current cycle there are no numbers: old ones would pass for live.

        `rest` is called between units, to let another thread work.
        """
        fields = self._running(cycle, rest) if cycle else self._not_running()
        if self.pair and self.state(cycle) == "standby":
            fields["verdict"] = summary.standing_by(self.pair)
        warnings = list(self.warnings.copy().values())
        warnings += lost_parties(cycle.decision.ordered).values() if cycle else ()
        fields["verdict"] = summary.with_warnings(fields["verdict"], warnings)
        return model.Status(
            site=self.site.name,
            time_s=time.time(),
            state=self.state(cycle),
            ready=self.ready(cycle),
            dry_run=self.dry_run,
            awarded_services=[*awarded_entries(self.site)],
            role=self.role,
            pair=self.pair,
            events=list(self.event_list.events),
            operations=list(self.operations.values()),
            warnings=warnings,
            **fields,
        )

    def _not_running(self) -> dict[str, Any]:
        if self._last is None:
            return {"verdict": summary.STARTING}
        return {"verdict": summary.stalled(self.clock() - self._last.monotonic_s)}

    def _running(self, cycle: Cycle, rest: Callable[[], None]) -> dict[str, Any]:
        now, names, units = cycle.decision, units_by_fault(cycle.decision), []
        site = self.site_of(cycle)
        adviser = Adviser(now, site, self._site_path, self.dry_run)
        for unit in now.units:
            units.append(unit_status(unit, now, adviser))
            rest()
        converter, battery = now.converter, now.battery
        orders = [order_status(order, cycle) for order in now.ordered.orders if order.unit is None]
        afrr = {"set_point_kw": now.ordered.afrr_kw, "delivered_kw": now.afrr_delivered_kw}
        return {
            "verdict": summary.summarise(now, site, adviser, dry_run=self.dry_run),
            "faults": [
                {"name": str(f), "effect": f.effect, "meaning": f.meaning}
                | {"remedy": adviser.remedy(f), "units": names[f]}
                for f in most_severe_first(now.faults)
            ],
            "limit": now.solution.limit,
            "stages": [_stage(*each, now) for each in zip(Stages._fields, now.stages, strict=True)],
            "can_discharge_kw": now.can_give.discharge_kw,
            "can_charge_kw": now.can_give.charge_kw,
            "request": now.request._asdict(),
            "set_point": now.set_point._asdict(),
            "baseline": now.plan.baseline._asdict(),
            "dispatch": now.plan.dispatch._asdict(),
            "dispatch_left_s": dispatch_left_s(orders),
            "orders": orders,
            "parties": [party_status(p, orders, cycle, self.site) for p in now.ordered.parties],
            "pause_left_s": now.pause_left_s() or None,
            "grid": now.grid._asdict() if now.grid else {},
            "converter": converter._asdict() if converter else {},
            "connection": self._connection(now.connection, site),
            "battery": battery._asdict() | {"soc_pct": now.soc_pct} if battery else {},
            "endurance": now.plan.endurance._asdict(),
            "services": [
                s._asdict()
                | s.response._asdict()
                | {"advised_baseline_kw": s.advised_kw}
                | {"available": not lost if s.active else None}
                | {"cause": lost and lost_text(lost, now)}
                for s, lost in zip(now.plan.services, now.unavailable, strict=False)
            ],
            "dispatchable": now.plan.dispatchable._asdict(),
            "awards": [award._asdict() for award in _next_awards(cycle)],
            "afrr": afrr if site.sells_afrr else None,
            "reactive_mode": now.grid_code.reactive_mode,
            "grid_code": _grid_code(now) if site.grid_code.in_use else None,
            "units": units,
            "links": [link._asdict() for link in cycle.links],
        }

    def _connection(self, now: AtConnection, site: Site) -> model.ConnectionStatus | None:
        settings = site.connection
        if not settings.meter and now.limits == NO_LIMITS:
            return None
        meter = model.PowerValues(**now.meter._asdict()) if now.meter else model.PowerValues()
        known = self._test
        fitted = known and now.test and known.number == now.test.number and known.left_s is None
        if now.test and settings.meter and not fitted:
            self._test = meter_test_status(now.test, settings.meter)
        elif not now.test:  # a reload has brought another meter
            self._test = None
        return model.ConnectionStatus(
            quality=now.quality,
            test=self._test,
            meter=meter if settings.meter else None,
            correction=model.PowerValues(**now.correction._asdict()) if settings.regulate else None,
            export_limit_kw=now.limits.export_kw,
            import_limit_kw=now.limits.import_kw,
        )


def _next_awards(cycle: Cycle) -> Iterator[Award]:
    coming = (award for award in cycle.decision.awards if award.end_s > cycle.wall_s)
    for _, own in groupby(coming, lambda award: award.service):
        yield from islice(own, AWARDS_SHOWN)


def _grid_code(now: Decision) -> model.GridCodeState:
    code = now.grid_code
    return model.GridCodeState(
        events=list(code.events),
        lfsm_kw=code.lfsm_kw,
        reactive_modes=list(code.modes),
        cos_phi=code.cos_phi,
    )


def _stage(name: str, stage: Stage, now: Decision) -> model.StageStatus:
    (p_kw, q_kvar), cause = stage
    text, limit = (cause_text(cause, now), cause.limit) if cause else (None, None)
    return model.StageStatus(name=name, p_kw=p_kw, q_kvar=q_kvar, cause=text, limit=limit)


def unit_status(unit: UnitDecision, now: Decision, adviser: Adviser) -> model.UnitStatus:
    found = None if unit.state is State.SERVING else adviser.leading([unit])[0]
    stops = [hold for hold in now.ordered.holds_on(unit.name) if hold.quantity is Quantity.STOP]
    converter, battery = unit.seen.converter, unit.seen.battery
    return model.UnitStatus(
        name=unit.name,
        state=unit.state,
        faults=[str(fault) for fault in most_severe_first(unit.faults)],
        limit=unit.solution.limit,
        set_point=model.PowerValues(**unit.solution.point._asdict()),
        pause_left_s=now.pause_left_s(unit.name) or None,
        stopped_by_command=any(stop.master != SEQUENCER for stop in stops),
        reason=found.reason if found else None,
        remedy=found.remedy if found else "",
        can_discharge_kw=unit.can_give.discharge_kw,
        can_charge_kw=unit.can_give.charge_kw,
        p_kw=converter.p_kw if converter else None,
        q_kvar=converter.q_kvar if converter else None,
        v_ac_v=converter.v_ac_v if converter else None,
        soc_pct=unit.seen.estimate.soc_pct,
        v_dc_v=battery.v_dc_v if battery else None,
        i_dc_a=battery.i_dc_a if battery else None,
    )


def _sample(cycle: Cycle) -> str:
    grid, converter = cycle.decision.grid, cycle.decision.converter
    row = (
        cycle.monotonic_s,
        grid.frequency_hz if grid else math.nan,
        *cycle.decision.request,
        *((converter.p_kw, converter.q_kvar) if converter else (math.nan, math.nan)),
        *(cycle.decision.connection.meter or ()),
    )
    return json.dumps(
        [round(x, 3) if math.isfinite(x) else None for x in row], separators=(",", ":")
    )
