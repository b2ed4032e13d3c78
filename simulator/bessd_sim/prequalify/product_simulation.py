"""One product alone on the simulated plant, at any capacity."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bessd.analysis.reader import Recording
from bessd.config.grid_code import RampSettings
from bessd.config.links import ConverterSource
from bessd.config.services import Afrr, Entry, PythonEntry, Sold
from bessd.config.site import Site
from bessd.config.unit import Unit
from bessd.control.plant.commands import Step, dispatch
from bessd.control.services.status import Mode
from bessd.control.solver.feasible import Limit
from bessd_sim.closed_loop import FOR_EVER_S, ClosedLoop
from bessd_sim.model import ConnectionSettings, ModelErrors, Plant, Socs
from bessd_sim.prequalify.at_meter import Delay, EnergyAtMeter
from bessd_sim.prequalify.judges import TESTS, export_limit
from bessd_sim.prequalify.judges.criteria import Criterion, Mark, ProductUnderTest, Test
from bessd_sim.prequalify.judges.grid_code import FUNCTIONS
from bessd_sim.prequalify.judges.signals import DOWN, UP, Run, Trace, TraceSample, play
from bessd_sim.prequalify.plant_energy import PlantEnergy
from bessd_sim.replays.feeds import AfrrFeed

WARM_UP_S = 5.0  # the controller takes a few cycles to work out its endurance
LIMIT_NAMES = {  # the rest are parts of the curve
    Limit.SOC: "soc",
    Limit.DC_VOLTAGE: "dc_voltage",
    Limit.AC_VOLTAGE: "ac_voltage",
    Limit.CURRENT: "current",
    Limit.BMS_CURRENT: "current",
    Limit.BMS_POWER: "rating",  # the simulated battery reports that as its limit
    Limit.EXPORT: "export_limit",
    Limit.IMPORT: "import_limit",
}


class JudgedRun(NamedTuple):
    test: str
    criteria: list[Criterion]
    limit: str = ""  # to which a failure is put down
    traces: tuple[Trace, ...] = ()

    @property
    def passed(self) -> bool:
        return all(criterion.passed for criterion in self.criteria)

    @property
    def first_failed(self) -> Criterion:
        return next(criterion for criterion in self.criteria if not criterion.passed)


def model_errors_of(unit: Unit, faults: dict[str, float]) -> ModelErrors:
    """The converter is as slow as the site file says, unless a fault says otherwise."""
    lag_s = unit.converter.response_time_s / math.log(10)
    own = {name: value for name, value in faults.items() if hasattr(ModelErrors, name)}
    return dataclasses.replace(ModelErrors(p_lag_s=lag_s, q_lag_s=lag_s), **own)


@dataclass(frozen=True, eq=False)
class ProductSimulation:
    site: Site
    entry: Entry | None  # None for the export limit, which is tested with no service
    model_errors: Sequence[ModelErrors]  # of each unit
    settings: ConnectionSettings
    soc_pct: Socs | None = None  # the agreed charge; by default, the balanced one
    recording: Recording | None = None
    afrr_signal: AfrrFeed | None = None

    @property
    def kind(self) -> str:
        return self.entry.kind if self.entry else export_limit.KIND

    @property
    def capacity_key(self) -> str:
        return "base_kva" if self.entry and self.entry.uses_voltage else "capacity_kw"

    @property
    def capacity_kw(self) -> float:
        """As the site file gives it."""
        if not self.entry:
            return self.site.connection.export_limit_kw or 0.0
        return float(getattr(self.entry, self.capacity_key) or self.site.rating_kva)

    @property
    def delay_s(self) -> float:
        return self.settings.meter_delay_s if self.site.connection.meter else 0.0

    @property
    def modes(self) -> tuple[Entry, ...]:
        """The services that are reactive modes, by their numbers."""
        reactive, named = self.site.grid_code.reactive, {e.name: e for e in self.site.services}
        return tuple(always_on(named[name]) for name in reactive.modes) if reactive else ()

    def start_soc_pct(self, size_kw: float) -> float:
        if isinstance(self.soc_pct, Sequence):
            return round(Plant(self.site, self.soc_pct).soc_pct, 1)
        if self.soc_pct is None:
            return PlantEnergy(self.site, self.model_errors).balanced_soc_pct(size_kw)
        return self.soc_pct

    def product(self, capacity_kw: float) -> ProductUnderTest:
        energy, entry, ways = PlantEnergy(self.site, self.model_errors), self.entry, (UP, DOWN)
        size_kw = capacity_kw if entry else self.site.rating_kva / 2
        soc_pct = self.start_soc_pct(size_kw)
        socs_pct = self.soc_pct or energy.within_windows(soc_pct)
        shares = dict(zip(ways, entry.shares if isinstance(entry, Afrr) else (1, 1), strict=True))
        at_meter = EnergyAtMeter(self.site, energy, self.settings)
        return ProductUnderTest(
            self.kind,
            capacity_kw,
            self.site.rating_kva,
            soc_pct,
            {way: at_meter.power_kw(socs_pct, way, limited=bool(entry)) for way in ways},
            {way: at_meter.lasts_min(socs_pct, way * size_kw * (shares[way] or 1)) for way in ways},
            self.site.grid.nominal_frequency_hz,
            recording=self.recording,
            afrr_signal=self.afrr_signal,
            shares=shares,
            defends=self.site.connection.defend_limits,
            **(entry.model_dump(include={"trigger_hz", "support_s"}) if entry else {}),
        )

    def run(self, product: ProductUnderTest, name: str, keep_traces: bool = False) -> JudgedRun:
        test = tests_of(product)[name]
        limits: Counter[Limit] = Counter()
        played = [self._play(product, run, limits) for run in test.runs]
        traces = tuple(trace for trace, _ in played)
        criteria = test.judge(*traces)
        if traces:
            zeroed = sum(count for _, count in played)
            what, mark = "Set-points zeroed", Mark.ASSUMED
            criteria.append(Criterion(what, zeroed, "times", mark, at_most=0, limit="protection"))
        return JudgedRun(name, criteria, _cause(criteria, limits), traces if keep_traces else ())

    def _alone(self, capacity_kw: float, run: Run) -> Site:
        """A product's test signal does not reach LFSM, and its starting power is not ramped."""
        code: dict[str, object] = {"overfrequency": None, "underfrequency": None}
        if run.start_kw:
            code["ramp_pct_per_s"] = RampSettings()
        services = self.modes
        if entry := self.entry:
            changes = {self.capacity_key: capacity_kw}
            if isinstance(entry, Afrr):
                up, down = entry.shares
                changes |= {"up_kw": up * capacity_kw, "down_kw": down * capacity_kw}
            if entry.gives_q:
                services, code["reactive"] = (), None
            services += (always_on(entry).model_copy(update=changes),)
        # A user's own services stay, for nobody else knows whether they disturb the product.
        services = (*[e for e in self.site.services if isinstance(e, PythonEntry)], *services)
        grid_code = self.site.grid_code.model_copy(update=code)
        return self.site.model_copy(update={"services": services, "grid_code": grid_code})

    def _play(
        self, product: ProductUnderTest, run: Run, limits: Counter[Limit]
    ) -> tuple[Trace, int]:
        site = self._alone(product.capacity_kw, run)
        energy = PlantEnergy(site, self.model_errors)
        soc_pct = self.soc_pct or energy.within_windows(product.soc_pct)
        if run.begin_with:
            way, minutes = run.begin_with
            soc_pct = energy.nearest_soc_pct(soc_pct, way * product.capacity_kw, minutes)
        loop = ClosedLoop(site, soc_pct, self.model_errors)
        plant, baseline_kw = loop.plant, 0.0

        def apply(kw: float) -> None:
            if run.moves == "afrr":
                loop.order_afrr(kw)
            else:
                plant.connection.others = [lambda _: kw]

        plant.connection.settings = self.settings
        if run.moves == "generation" and not callable(before_kw := run.stages[0].level):
            apply(before_kw)
        if run.start_kw:  # a limit's test is to see the plant rise to it
            waits = [Step(WARM_UP_S, None, None)] * (run.moves == "generation")
            loop.submit(dispatch([*waits, Step(FOR_EVER_S, run.start_kw, 0.0)]))
        for _ in range(round(WARM_UP_S / loop.period_s)):
            baseline_kw = loop.cycle(product.nominal_hz).decision.plan.baseline.p_kw
        # An operator takes what the site draws at rest for part of its baseline.
        idle = plant.at_connection - complex(plant.p_kw, plant.q_kvar)
        if site.connection.regulate or not self.entry:
            idle = 0j
        at_rest = plant.at_connection - idle
        late = Delay(self.delay_s, loop.period_s, (at_rest.real, at_rest.imag, baseline_kw))
        lost_at_s = WARM_UP_S + run.meter_lost_at_s

        def respond(frequency_hz: float, voltage_pu: float, kw: float | None = None) -> TraceSample:
            nonlocal baseline_kw
            # What the plant shows now answers the last decision, and so the last baseline.
            power, soc_pct = plant.at_connection - idle, plant.soc_pct
            p_kw, q_kvar, base_kw = late(power.real, power.imag, baseline_kw)
            if kw is not None:
                apply(kw)
            if loop.meter and plant.time_s > lost_at_s:
                loop.meter.faults = {"meter_silent": 1}
            decision = loop.cycle(frequency_hz, voltage_pu).decision
            limits[decision.solution.limit] += 1
            voltage_pu = seen_voltage_pu(loop, voltage_pu)
            baseline_kw = decision.plan.baseline.p_kw if self.entry else 0.0
            sample = TraceSample(frequency_hz, voltage_pu, p_kw, q_kvar, soc_pct, base_kw)
            for status in decision.plan.services[-1:] if self.entry else ():
                up_s, down_s = status.endurance
                reserve = status.aem or status.mode == Mode.RESERVE
                sample = TraceSample(*sample[:6], up_s / 60, down_s / 60, status.nem, reserve)
            return sample if kw is None else sample._replace(applied_kw=kw)

        return play(run, product.nominal_hz, loop.period_s, respond), loop.zeroed_cycles


def always_on(entry: Entry) -> Entry:
    changes: dict[str, object] = {"windows": None}
    if isinstance(entry, Sold):  # the tests send neither awards nor a baseline
        changes |= {"awarded": False, "charge_management": "automatic"}
    return entry.model_copy(update=changes)


def seen_voltage_pu(loop: ClosedLoop, grid_pu: float) -> float:
    """A curve holds where the site measures, and there Q moves the voltage."""
    if isinstance(source := loop.site.grid.source, ConverterSource):
        return loop.plant.units[0].v_ac_v / loop.site.source_voltage_v(source)
    return grid_pu + loop.plant.connection.rise_pu


def _cause(criteria: list[Criterion], limits: Counter[Limit]) -> str:
    failed = [criterion for criterion in criteria if not criterion.passed]
    if not failed:
        return ""
    if named := [criterion.limit for criterion in failed if criterion.limit]:
        return named[0]
    held_back = [limit for limit, _ in limits.most_common() if limit is not Limit.NONE]
    return LIMIT_NAMES.get(held_back[0], "curve") if held_back else "response"


def tests_of(product: ProductUnderTest) -> dict[str, Test]:
    agreed = product.agreement
    tests = FUNCTIONS[product.kind](agreed) if agreed else TESTS[product.kind](product)
    return {test.name: test for test in tests}
