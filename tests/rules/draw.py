"""One seed's site, and all that happens to it. Sizes are drawn as shares of the plant's rating."""

import math
import random
from datetime import UTC, datetime
from typing import NamedTuple

from bessd.config.parties import Right
from bessd.config.site import Site
from bessd.control.plant.commands import (
    HTTP,
    PLANT_STOP,
    Action,
    Command,
    Quantity,
    Step,
    dispatch,
    order,
)
from bessd.control.readings import Point
from bessd_sim.faults.scenario import Injection, Scenario
from tests.rules.awards import Trading

CYCLES = 160  # at the first period
EPOCH_S = 1_800_000_000.0
PERIODS_MS = (50, 100, 100, 200, 200, 250, 250, 500, 1000)
PRIORITIES = ("nearest", "radial", "active", "reactive")
SCADA = (("modbus", "10.0.0.1"), ("iec104", "10.0.1.7"), ("iec104", "10.0.1.8"))
LIMIT_KEYS = ("export_limit_kw", "import_limit_kw")
NO_TIMER = "accept_that_power_stays_on_if_bessd_dies"
WIDE_DC_V = {"min": 700, "max": 1300}

# The simulator does not know these three. `run` injects them.
EXCEPTIONS = ("driver_raises", "logic_raises", "solver_raises")
UNIT_FAULTS = (
    *("converter_silent", "converter_alarm", "converter_stopped", "clamp_kva"),
    *("bms_silent", "bms_alarm", "bms_current_limit"),
    *EXCEPTIONS,
)
METER_FAULTS = ("meter_silent", "meter_invalid", "meter_frozen", "meter_reversed", "meter_scale")
OTHER_POWER = ("other_load_kw", "other_generation_kw")
GRID_LOST, WEAK_GRID = "grid_lost", "short_circuit_ratio"


class Grid(NamedTuple):
    off_hz: float
    voltage_pu: float


class Invalid(NamedTuple):
    command: Command


class Reload(NamedTuple):
    site: Site


class Restart(NamedTuple):
    outage_s: float


class Restore(NamedTuple):
    """A second controller starts from a snapshot, and runs beside the first."""


class Case(NamedTuple):
    seed: int
    site: Site
    socs_pct: list[float]
    steps: list[Point]  # of each unit's set-point registers
    scenario: Scenario
    events: list[tuple[float, Grid | Command | Invalid | Reload | Restart | Restore]]
    duration_s: float


def draw(seed):
    return _Draw(seed).case()


class _Draw(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.trading = Trading(f"trading {seed}")
        self.number, self.hz = seed, self.choice([50, 50, 60])
        self.units = [self.unit(n) for n in range(1, self.choice([1, 2, 2, 3, 3, 4, 5]) + 1)]
        self.kva = sum(unit["converter"]["rating_kva"] for unit in self.units)
        self.metered = self.chance(0.55)
        name = self.in_turn([*METER_FAULTS, "meter_reversed", "meter_scale"])
        self.meter_fault = name if self.metered and self.chance(0.5) else None
        slow = self.meter_fault == "meter_reversed"  # the evidence takes half a minute
        self.period_ms = self.choice([250, 500] if slow else PERIODS_MS)
        self.duration_s = CYCLES * self.period_ms / 1000

    def chance(self, share):
        return self.random() < share

    def in_turn(self, choices):
        """By the seed's number, so that a few dozen seeds reach every choice."""
        return choices[self.number % len(choices)]

    def kw(self, low, high):
        return self.kva * self.uniform(low, high)

    def times(self, most):
        return sorted(self.uniform(0, self.duration_s) for _ in range(self.randint(0, most)))

    def span_s(self):
        return self.duration_s * self.uniform(0.03, self.choice([0.2, 0.5, 1.5]))

    def case(self):
        data = self.site()
        site = Site.model_validate(data)
        faults = [*self.unit_faults(), *self.plant_faults()]
        events = [
            *self.grid(),
            *self.commands(site),
            *self.trading.commands(site, EPOCH_S, self.duration_s),
            *self.reloads(data),
            *[(at_s, Restart(self.uniform(0.2, 4))) for at_s in self.times(1)],
            *[(at_s, Restore()) for at_s in self.times(2)],
        ]
        if self.meter_fault == "meter_reversed":
            events += self.large_moves()
        level_pct = self.choice([9.9, 10.1, 13, 50, 50, 50, 50, 87, 89.9, 90.1])
        socs_pct = [level_pct if self.chance(0.8) else self.uniform(9, 91) for _ in self.units]
        steps = [self.step(unit["converter"]["rating_kva"]) for unit in self.units]
        scenario = Scenario.model_construct(faults=tuple(faults))
        events.sort(key=lambda event: event[0])
        return Case(self.number, site, socs_pct, steps, scenario, events, self.duration_s)

    # The site

    def site(self):
        grid = {"nominal_frequency_hz": self.hz, "nominal_voltage_v": 20000}
        if self.chance(0.5):
            grid["source"] = {"kind": "pmu", "host": "127.0.0.1", "port": 4712, "idcode": 1}
        if self.number >= 300 and self.number % 4 == 2:
            self.without_dc_sides(has_pmu="source" in grid)
        return {
            "name": "drawn",
            "grid": grid,
            "units": self.units,
            "connection": self.connection(),
            "services": self.services(),
            "scada": {"iec104": {"timeout_s": 1 + self.span_s()}},
            "parties": self.parties() if self.number % 2 else [],
            "control": self.control() | {"period_ms": self.period_ms},
        }

    def without_dc_sides(self, has_pmu):
        """Every second unit. Where a PMU gives the grid, it has no AC voltage either."""
        for unit in self.units[::2]:
            unit["battery"]["profile"] = "byd-container"
            if has_pmu:
                unit["converter"] |= {"profile": "byd-container", NO_TIMER: True}

    def parties(self):
        """The third SCADA host is in none of them, or is the second one's redundant partner."""
        pair = [host for _, host in SCADA[1 : self.choice([2, 3, 3])]]
        entries = [{"name": "dso", "hosts": pair}, {"name": "ems", "hosts": [SCADA[0][1]]}]
        for entry in entries:
            kinds = ("dispatch", "reactive", "limit", "pause")
            entry["on_loss"] = {kind: self.choice(["hold", "release"]) for kind in kinds}
            entry["on_loss"] |= {key: self.kw(0, 0.5) for key in LIMIT_KEYS if self.chance(0.25)}
            entry["on_loss"]["after_s"] = self.span_s()
        entries.append({"name": "trader", "token_file": "trader.token"})
        for entry in entries:
            entry["may"] = [right for right in Right if self.chance(0.85)]
            entry["releasable"] = self.chance(0.7)
        return self.sample(entries, len(entries))

    def unit(self, number):
        kva, v_ac_v = self.choice([100, 250, 720, 2000]), self.choice([400, 690])
        converter = {
            "modbus": {"host": "127.0.0.1", "port": 6000 + 2 * number},
            "rating_kva": kva,
            "nominal_voltage_v": v_ac_v,
            "coupling_reactance_ohm": self.choice([0, 0.04]) * v_ac_v**2 / (1000 * kva),
            "dc_voltage_v": WIDE_DC_V if self.chance(0.9) else {"min": 985, "max": 1030},
            NO_TIMER: self.chance(0.3),
        }
        if self.chance(0.6):  # otherwise the curves are the typical ones
            curve = {"v_dc_v": 1000, "v_ac_v": v_ac_v, "s_max_kva": kva}
            curve |= {
                "p_min_kw": -kva * self.uniform(0.7, 1),
                "p_max_kw": kva * self.uniform(0.7, 1),
            }
            if self.chance(0.5):
                curve |= {"q_min_kvar": -0.6 * kva, "q_upper": [0.7 * kva, 0, -0.3 / kva]}
            converter["capability"] = {"curves": [curve]}
        battery = {
            "modbus": {"host": "127.0.0.1", "port": 6001 + 2 * number},
            "energy_kwh": kva * self.choice([1, 2, 4]),
            "nominal_voltage_v": 1000,
            "chemistry": self.choice(["lfp", "nmc"]),
            "soc_pct": {"min": 10, "max": 90},
        }
        return {"name": f"block-{number}", "converter": converter, "battery": battery}

    def step(self, kva):
        size = self.choice([0.001, 0.001, 0.1, kva / 100])
        return self.choices([Point(size, size), Point(size, 0.0), Point(0.0, size)], [17, 2, 1])[0]

    def connection(self):
        limits = ("export_limit_kw", "import_limit_kw")
        connection = {key: self.kw(0.05, 0.7) for key in limits if self.chance(0.4)}
        if self.metered:
            connection["meter"] = {"modbus": {"host": "127.0.0.1", "port": 7000}}
            connection["regulate"] = self.chance(0.5)
            if self.chance(0.4):
                connection |= {key: self.kw(0.05, 0.4) for key in limits} | {"defend_limits": True}
        return connection

    def control(self):
        return {
            "method": "optimizer",  # a table takes longer to build than a seed to run
            "period_ms": self.choice(PERIODS_MS),
            "priority": self.choice(PRIORITIES),
            "ramp_kw_per_s": self.kw(0.03, 0.5) if self.chance(0.3) else None,
            "max_request_kva": self.kw(0.05, 0.8) if self.chance(0.4) else None,
        }

    def services(self):
        """At most one of each kind."""
        sold = ["afrr", "fcr_ce", "fcr_n", "ffr", "gb_dm"] if self.hz == 50 else ["afrr"]
        kinds = list(dict.fromkeys([self.in_turn(sold), self.choice(sold)]))
        kinds = kinds[: self.choice([0, 1, 1, 2])]
        kinds += self.in_turn([[], ["frequency_droop"], ["ieee1547_droop"]])
        kinds += self.choice([[], [], ["volt_var"], ["volt_var"], ["voltage_droop"]])
        kinds += ["power_factor"] * self.chance(0.15)
        return [self.service(kind) for kind in kinds]

    def service(self, kind):
        entry = {"kind": kind}
        if kind == "frequency_droop":
            entry["kw_per_hz"] = self.kw(0.5, 5)
        elif kind == "voltage_droop":
            entry["kvar_per_v"] = self.kw(2, 10) / 20000
        elif kind == "power_factor":
            entry["cos_phi"] = self.uniform(0.85, 1)
        elif kind != "volt_var":
            entry["capacity_kw"] = self.kw(0.05, 0.4)
        if kind in ("volt_var", "voltage_droop"):
            entry["response_time_s"] = self.uniform(0.5, 5)
        if kind in ("afrr", "fcr_ce", "gb_dm") and self.chance(0.6):
            entry |= {"endurance_min": 5, "margin_min": 1}
        if kind in ("frequency_droop", "ieee1547_droop") and self.chance(0.5):
            entry["target_soc"] = {"min_pct": 40, "max_pct": 60, "power_kw": self.kw(0.05, 0.3)}
        if self.chance(0.2):
            start_s = EPOCH_S + self.choice([-60, round(self.uniform(0, self.duration_s))])
            end_s = max(start_s, EPOCH_S) + math.ceil(self.span_s())
            start, end = (datetime.fromtimestamp(s, UTC).isoformat() for s in (start_s, end_s))
            entry["windows"] = [{"start": start, "end": end}]
        return self.trading.terms(entry)

    def reloads(self, data):
        for at_s in self.times(2):
            services = [
                self.service(entry["kind"]) if self.chance(0.5) else entry
                for entry in data["services"]
            ]
            control = data["control"] | {
                key: value for key, value in self.control().items() if self.chance(0.4)
            }
            control["period_ms"] = max(control["period_ms"], self.period_ms / 2)  # for the cost
            services = self.services() if self.chance(0.2) else services
            data = data | {"services": services, "control": control}
            yield at_s, Reload(Site.model_validate(data))

    # What happens to it

    def grid(self):
        yield 0.0, Grid(0.0, self.choice([1.0, 0.95, 1.05]))
        for at_s in self.times(8) if self.chance(0.8) else ():
            off_hz = self.choice([0, -0.45, self.uniform(-0.05, 0.05), self.uniform(-0.3, 0.3)])
            yield at_s, Grid(off_hz, self.uniform(0.94, 1.06))

    def fault(self, name, unit=None, value=0.0):
        at_s = max(self.duration_s * self.uniform(-0.1, 0.9), 0.0)
        return Injection.model_construct(
            fault=name, unit=unit, value=value, at_s=at_s, for_s=self.span_s()
        )

    def unit_faults(self):
        for _ in range(self.randint(0, 2 * len(self.units))):
            name = self.choice([*UNIT_FAULTS, *["converter_silent", "clamp_kva"] * 3])
            unit = self.choice(self.units)
            value = unit["converter"]["rating_kva"] * self.uniform(0.05, 0.5)  # kVA, or A at 1 kV
            yield self.fault(name, unit["name"], value)
            if name == "clamp_kva" and self.chance(0.2):  # among several, a weak unit's solver runs
                yield self.fault("solver_raises", unit["name"])

    def plant_faults(self):
        if self.chance(0.15):
            yield self.fault(GRID_LOST)
        if self.chance(0.2):
            weak = self.fault(WEAK_GRID, value=self.uniform(2, 10))
            yield weak.model_copy(update={"at_s": 0.0, "for_s": None})
        if self.metered:
            for name in OTHER_POWER:
                if self.chance(0.5):
                    yield self.fault(name, value=self.kw(0.05, 1))
        if self.meter_fault:
            fault = self.fault(self.meter_fault, value=self.choice([10, 1 / 40]))
            lasting = {"at_s": fault.at_s / 4, "for_s": None}
            yield fault.model_copy(update=lasting) if self.chance(0.6) else fault

    def large_moves(self):
        """The evidence against a reversed meter, and then what must not clear its latch."""
        steps = [Step(self.uniform(3.5, 5), way * self.kw(0.3, 0.5), 0.0) for way in (1, -1) * 6]
        yield 0.01, dispatch(steps)
        for event in (Command(Action.RESET, unit="block-1"), Restart(1.0)):
            yield self.duration_s * self.uniform(0.7, 0.95), event

    def commands(self, site):
        kinds = [self.schedule, self.set_point, self.limit, self.hold, self.keep_alive, self.reset]
        kinds += [self.invalid, self.afrr, self.release]
        weights = [3, 4, 4, 3, 3, 2, 1, 3 * site.sells_afrr, 1]
        if self.chance(0.8):
            p_kw = self.choice([-1, 1]) * self.kw(0.3, 1.1)
            yield 0.0, dispatch([Step(1.1 * self.duration_s, p_kw, self.power())])
        for at_s in self.times(14):
            event = self.choices(kinds, weights)[0]()
            yield at_s, self.as_sent(event, site) if isinstance(event, Command) else event

    def as_sent(self, command, site):
        """A SCADA's order often has no end, and one by HTTP may bear a party's token."""
        (quantity, steps), *_ = command.schedules or [(None, ())]
        if command.master in dict(SCADA) and steps and quantity != "afrr_kw" and self.chance(0.5):
            return command._replace(schedules=((quantity, ((math.inf, steps[0][1]),)),))
        if command.master == HTTP and quantity != "stop" and site.parties and self.chance(0.5):
            return command._replace(party="trader")
        return command

    def release(self):
        names = ("dso", "ems", "trader") if self.number % 2 else map(":".join, SCADA)
        return Command(Action.RELEASE, target=self.choice(list(names)))

    def power(self):
        return self.choice([0.0, self.kw(-0.4, 0.4), self.kw(-1, 1), self.kw(-1, 1)])

    def party(self):
        return self.choice([(HTTP, "127.0.0.1"), *SCADA])

    def unit_or_plant(self):
        return self.choice(self.units)["name"] if self.chance(0.5) else None

    def or_withdrawn(self, value):
        return value if self.chance(0.8) else None

    def schedule(self):
        steps = [
            Step(
                self.span_s(),
                self.or_withdrawn(1.5 * self.power()),
                self.or_withdrawn(self.power()),
            )
            for _ in range(self.randint(0, 3))
        ]
        return dispatch(steps, "127.0.0.1")

    def set_point(self):
        quantity = self.choice([Quantity.P, Quantity.P, Quantity.Q])
        value = self.choice([self.power(), 0.3 * self.kva])  # the same value again is a renewal
        return order(quantity, self.or_withdrawn(value), self.span_s(), *self.choice(SCADA))

    def limit(self):
        quantity = self.choice([Quantity.EXPORT_LIMIT, Quantity.IMPORT_LIMIT])
        value = self.choice([0.0, self.kw(0, 0.3), self.kw(0, 0.8)])
        return order(quantity, self.or_withdrawn(value), self.span_s(), *self.party())

    def afrr(self):
        return order(Quantity.AFRR, self.kw(-0.5, 0.5), self.span_s(), *self.party())

    def hold(self):
        value, for_s, unit = self.or_withdrawn(1.0), self.span_s() / 3, self.unit_or_plant()
        if self.chance(0.5):
            return order(Quantity.PAUSE, value, for_s, *self.party(), unit=unit)
        for_s = for_s if self.chance(0.8) else math.inf
        return order(Quantity.STOP, value, for_s, HTTP if unit else PLANT_STOP, unit=unit)

    def keep_alive(self):
        return Command(
            Action.KEEP_ALIVE, *self.choice(SCADA), for_s=self.choice([0, self.span_s()])
        )

    def reset(self):
        return Command(Action.RESET, unit=self.unit_or_plant())

    def invalid(self):
        commands = [
            order(Quantity.P, math.nan, 10, *self.party()),
            order(Quantity.Q, 3 * self.kva, 10, *self.choice(SCADA)),
            order(Quantity.EXPORT_LIMIT, -1.0, 10, *self.party()),
            order(Quantity.IMPORT_LIMIT, 1.0, math.inf),
            order(Quantity.P, 1.0, 10, unit="block-1"),
            order(Quantity.PAUSE, 1.0, 10, unit="block-9"),
            dispatch([Step(5, 1.0, 1.0), Step(5, 1.0, math.inf)]),
        ]
        return Invalid(self.choice(commands))
