"""One grid-code function on the simulated plant, under the orders of its acceptance tests."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bessd.config.grid_code import GridCode, RampSettings
from bessd.config.services import Entry, PowerFactor
from bessd.config.site import Site
from bessd.control.plant.commands import Quantity, order
from bessd.control.plant.controller import PlantController
from bessd.control.solver.feasible import Limit
from bessd_sim.closed_loop import FOR_EVER_S, ClosedLoop
from bessd_sim.faults.scenario import Injection, Scenario
from bessd_sim.model import Socs
from bessd_sim.prequalify.at_meter import EnergyAtMeter
from bessd_sim.prequalify.judges.agreement import (
    AgreedDroop,
    AgreedModes,
    AgreedRamps,
    AgreedRideThrough,
    Agreement,
)
from bessd_sim.prequalify.judges.criteria import ProductUnderTest
from bessd_sim.prequalify.judges.grid_code.script import Script, Stimulus
from bessd_sim.prequalify.judges.signals import DOWN, SAME_TIME_S, UP, Run, Trace, TraceSample, play
from bessd_sim.prequalify.plant_energy import PlantEnergy
from bessd_sim.prequalify.product_simulation import ProductSimulation, always_on, seen_voltage_pu
from bessd_sim.prequalify.unit_energy import edge

WARM_UP_S, WARM_UP_RESPONSES = 15.0, 3.0  # and so many response times of its Q
HOLDS_MIN, EASY_SHARE = 10.0, 0.9  # the tests ask for this share of a power that lasts so long
ORDERS = {
    "dispatch_kw": Quantity.P,
    "dispatch_kvar": Quantity.Q,
    "export_limit_kw": Quantity.EXPORT_LIMIT,
    "import_limit_kw": Quantity.IMPORT_LIMIT,
    "q_mode": Quantity.Q_MODE,
}
OUTAGE = Scenario(faults=(Injection(fault="bms_silent"),))


@dataclass(frozen=True, eq=False)
class FunctionSimulation(ProductSimulation):
    """The Q services run in every test. A P service runs only in a test of its own."""

    function: str = ""

    @property
    def kind(self) -> str:
        return self.function

    @property
    def capacity_kw(self) -> float:
        return self.site.rated_kw

    @property
    def delay_s(self) -> float:
        return 0.0  # the tester's instrument is not the site's meter

    def product(self, capacity_kw: float) -> ProductUnderTest:
        rating_kva, agreed = self.site.rating_kva, self.agreement()
        soc_pct = self.start_soc_pct(rating_kva / 2)
        return ProductUnderTest(
            self.kind, capacity_kw, rating_kva, soc_pct, {}, {}, agreed.nominal_hz, agreement=agreed
        )

    @cached_property
    def _socs_pct(self) -> Socs:
        soc_pct = self.start_soc_pct(self.site.rating_kva / 2)
        return self.soc_pct or PlantEnergy(self.site, self.model_errors).within_windows(soc_pct)

    @cached_property
    def _p_services(self) -> dict[str, Entry]:
        """Of several entries of one kind, the largest. No judge knows a user's own law."""
        entries = [e for e in self.site.services if not e.gives_q and e.kind != "python"]
        entries.sort(key=_size_kw)
        return {entry.kind: always_on(entry) for entry in entries}

    @property
    def _q_services(self) -> tuple[Entry, ...]:
        if self.site.grid_code.reactive:
            return self.modes
        return tuple(always_on(entry) for entry in self.site.services if entry.gives_q)

    def agreement(self) -> Agreement:
        site, code = self.site, self.site.grid_code
        rated_kw, nominal_hz = site.rated_kw, site.grid.nominal_frequency_hz
        export_kw, import_kw = (math.inf if kw is None else kw for kw in site.connection.limits_kw)
        ramps, modes, ride = code.ramp_pct_per_s.model_dump(), code.reactive, code.ride_through
        idle_pct = self.settings.no_load_loss_pct + self.settings.auxiliaries_pct
        reactive = None
        if modes:
            laws = {mode: entry.model_dump() for mode, entry in enumerate(self.modes, 1)}
            reactive = AgreedModes(laws, modes.response_time_s, modes.max_pct / 100 * rated_kw)
        return Agreement(
            rated_kw,
            site.rating_kva,
            {way: self._reach_kw(way) for way in (UP, DOWN)},
            nominal_hz,
            site.grid.nominal_voltage_v,
            site.control.period_s,
            (export_kw, import_kw),
            idle_pct / 100 * site.rating_kva if site.connection.meter else None,
            site.control.ramp_kw_per_s or math.inf,
            {kind: _size_kw(entry) for kind, entry in self._p_services.items()},
            {
                way: AgreedDroop(lfsm.start_hz, rated_kw / (nominal_hz * lfsm.droop_pct / 100))
                for way, lfsm in ((DOWN, code.overfrequency), (UP, code.underfrequency))
                if lfsm
            },
            AgreedRamps(**{key: pct / 100 * rated_kw for key, pct in ramps.items() if pct}),
            code.after_event_s,
            reactive,
            AgreedRideThrough(ride.below_pu, ride.above_pu, ride.longest_s) if ride else None,
        )

    def _reach_kw(self, way: int) -> float:
        site, energy = self.site, PlantEnergy(self.site, self.model_errors)
        at_meter, socs_pct = EnergyAtMeter(site, energy, self.settings), self._socs_pct

        def lasts(p_kw: float) -> bool:
            return at_meter.lasts_min(socs_pct, way * p_kw).value >= HOLDS_MIN

        cos_phi = min([1, *(e.cos_phi for e in self._q_services if isinstance(e, PowerFactor))])
        most_kva = min(site.rating_kva, site.control.max_request_kva or math.inf)
        most_kw = min(at_meter.power_kw(socs_pct, way).value, cos_phi * most_kva)
        if most_kw and not lasts(most_kw):
            most_kw = edge(lasts, 0.0, most_kw)[0]
        return EASY_SHARE * most_kw

    def _site_for(self, run: Script) -> Site:
        services, control = self._q_services, self.site.control
        if run.service:  # `control.ramp_kw_per_s` would hide whether the grid code slows it
            services += (self._p_services[run.service],)
            control = control.model_copy(update={"ramp_kw_per_s": None})
        left_out = {run.without: getattr(GridCode(), run.without)} if run.without else {}
        code = self.site.grid_code.model_copy(update=left_out)
        changes = {"services": services, "grid_code": code, "control": control}
        return self.site.model_copy(update=changes)

    def _settled(self, run: Script) -> ClosedLoop:
        """The plant gets to its starting point with no ramps, which saves time and charge."""
        site, first = self._site_for(run), run.stimuli[0]
        code = site.grid_code.model_copy(update={"ramp_pct_per_s": RampSettings()})
        control = site.control.model_copy(update={"ramp_kw_per_s": None})
        quick = PlantController(site.model_copy(update={"grid_code": code, "control": control}))
        loop = ClosedLoop(site, self._socs_pct, self.model_errors, quick)
        loop.plant.connection.settings = self.settings
        _apply(loop, first, Stimulus(first.frequency_hz))
        lags_s = [getattr(each, "response_time_s", 0.0) for each in (code.reactive, *site.services)]
        for _ in range(round((WARM_UP_S + WARM_UP_RESPONSES * sum(lags_s)) / loop.period_s)):
            loop.cycle(first.frequency_hz, first.voltage_pu)
        loop.controller = PlantController(site)
        loop.controller.reload(quick.snapshot())
        return loop

    def _play(
        self, product: ProductUnderTest, run: Run, limits: Counter[Limit]
    ) -> tuple[Trace, int]:
        assert isinstance(run, Script)
        loop, last, cycles = self._settled(run), run.stimuli[0], itertools.count()
        plant, connection = loop.plant, self.site.connection
        limited = run.uses("export_limit_kw") or run.uses("import_limit_kw")
        at_meter = connection.regulate or (limited and connection.meter)

        def respond(frequency_hz: float, _: float) -> TraceSample:
            nonlocal last
            t_s = next(cycles) * loop.period_s
            if (now := run.at(t_s)) is not last:
                _apply(loop, now, last)
                last = now
            power = plant.at_connection if at_meter else complex(plant.p_kw, plant.q_kvar)
            voltage_pu, soc_pct = seen_voltage_pu(loop, now.voltage_pu), plant.soc_pct
            decision = loop.controller.step(loop.read(frequency_hz, now.voltage_pu))
            loop.advance(decision, list(_voltages(run, t_s, t_s + loop.period_s)))
            limits[decision.solution.limit] += 1
            sample = TraceSample(frequency_hz, voltage_pu, power.real, power.imag, soc_pct)
            return sample._replace(
                p_set_kw=sum(unit.set_point["p_kw"] for unit in plant.units),
                q_set_kvar=sum(unit.set_point["q_kvar"] for unit in plant.units),
                faults=len(decision.faults.union(*(unit.faults for unit in decision.units))),
            )

        return play(run, product.nominal_hz, loop.period_s, respond), loop.zeroed_cycles


def _size_kw(entry: Entry) -> float:
    return getattr(entry, "capacity_kw", None) or 0.0


def _apply(loop: ClosedLoop, now: Stimulus, last: Stimulus) -> None:
    for name, quantity in ORDERS.items():
        if not math.isnan(value := getattr(now, name)) and value != getattr(last, name):
            loop.submit(order(quantity, value, FOR_EVER_S))
    if not math.isnan(now.afrr_kw):
        loop.order_afrr(now.afrr_kw)
    if now.paused != last.paused:
        loop.submit(order(Quantity.PAUSE, 1 if now.paused else None, FOR_EVER_S))
    if now.outage != last.outage:
        for wire in loop.wires:
            wire.inject(OUTAGE.active(0.0) if now.outage else {})


def _voltages(run: Script, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
    """For how long the grid has each voltage: a dip does not wait for a cycle."""
    edges_s = [t_s for t_s in run.ends_s if from_s + SAME_TIME_S < t_s < to_s - SAME_TIME_S]
    for start_s, end_s in itertools.pairwise((from_s, *edges_s, to_s)):
        yield end_s - start_s, run.at(end_s).voltage_pu
