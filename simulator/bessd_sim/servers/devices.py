"""What each simulated Modbus device measures and does, apart from where its registers lie."""

import math
from abc import ABC, abstractmethod

from bessd_sim.faults.effects import obeyed
from bessd_sim.model.reports import Reports
from bessd_sim.servers.simulation import Simulation

FLAGS = {"stopped": "stopped", "fault": "alarm", "warning": "warning", "local": "local"}
PHASES = ("v_l1_v", "v_l2_v", "v_l3_v")
SCALE_CHANGES_EVERY_S = 0.3
POWER_UP_S = 5.0


class SimulatedDevice(ABC):
    """Its measurements go by the names that register maps use; NaN is "not implemented"."""

    main: tuple[str, ...]  # the measurements that control cannot do without
    powered = True
    commands = 0  # how many set-points it has been given

    def __init__(self, simulation: Simulation, name: str, index: int | None = None) -> None:
        """`index` is that of its unit. A meter has none."""
        self.simulation, self.plant, self.name = simulation, simulation.plant, name
        self.unit = simulation.plant.units[index or 0]
        self.faults = simulation.faults if index is None else simulation.unit_faults[index]
        self._reports = Reports(self.unit, self.faults)
        self._last: dict[str, float] = {}

    @property
    def is_faulty(self) -> bool:
        return any(fault.startswith(self.name) for fault in self.faults)

    def has(self, fault: str) -> bool:
        return f"{self.name}_{fault}" in self.faults

    def amount(self, fault: str, otherwise: float = 0.0) -> float:
        return self.faults.get(f"{self.name}_{fault}", otherwise)

    def once(self, fault: str) -> bool:
        return self.faults.once(f"{self.name}_{fault}")

    def flags(self) -> frozenset[str]:
        if not self.is_faulty:
            return frozenset()
        if self.has("zeros"):
            return frozenset({"stopped"})
        return frozenset(flag for flag, fault in FLAGS.items() if self.has(fault))

    def tick(self) -> None:  # noqa: B027
        """What it does when nobody is talking to it."""

    def extra_exponent(self) -> int:
        changes = int(self.plant.time_s / SCALE_CHANGES_EVERY_S)
        return changes % 2 if self.has("scale_changes") else 0

    def measurements(self) -> dict[str, float]:
        if not (self.has("frozen") and self._last):
            self._last = self._measure() | {"heartbeat": int(self.plant.time_s) % 30000 + 1}
        if self.has("not_implemented") or self.has("invalid"):
            return self._last | dict.fromkeys(self.main, math.nan)
        return self._last

    def largest(self, name: str) -> float:
        """The most that a measurement can be, which sets its scale factor."""
        unit = self.unit.settings
        capability = unit.converter.capability
        s_kva = max(curve.s_max_kva for curve in capability.curves) * capability.scale
        s_kva = 1.1 * max(s_kva, unit.converter.rating_kva)
        i_a = max(unit.battery.max_current_a, 1000 * s_kva / unit.converter.dc_voltage_v.min)
        return {
            **dict.fromkeys(("p_kw", "q_kvar", "rating_kva"), s_kva),
            **dict.fromkeys(("i_dc_a", "charge_limit_a", "discharge_limit_a"), 1.2 * i_a),
            "v_ac_v": 1.5 * unit.converter.nominal_voltage_v,
            "v_dc_v": 1.5 * unit.converter.dc_voltage_v.max,
            "frequency_hz": 70.0,
            "soc_pct": 110.0,
            "heartbeat": 30001.0,
        }[name]

    @abstractmethod
    def _measure(self) -> dict[str, float]: ...


class SimulatedConverter(SimulatedDevice):
    main = ("p_kw", "q_kvar", "v_ac_v")

    def __init__(self, simulation: Simulation, index: int = 0) -> None:
        super().__init__(simulation, "converter", index)
        # The site file says where the vendor's signs differ, so here they do.
        invert = self.unit.settings.converter.invert
        self._sign = {
            key: -1 if key in invert else 1
            for key in ("p_set", "q_set", "p_measured", "q_measured")
        }
        self._written = {"p_kw": 0.0, "q_kvar": 0.0}
        self._without_dc_at_s = -math.inf

    def tick(self) -> None:
        """One that is powered from the DC side comes back as it was, with its last set-point."""
        if "bms_stopped" in self.faults:
            self._without_dc_at_s = self.plant.time_s
        from_dc = self.unit.settings.converter.powered_from_dc or self.has("powered_from_dc")
        with_dc_s = self.plant.time_s - self._without_dc_at_s
        self.powered = not from_dc or with_dc_s > self.amount("powered_from_dc", POWER_UP_S)

    def command(self, axis: str, value: float, enabled: bool, revert_after_s: float) -> None:
        self._written[axis], self.commands = value, self.commands + 1
        self._reports.read_back(axis, value)
        acts = enabled and not self.has("local")
        value = obeyed(self.faults, axis, self._sign[f"{axis[0]}_set"] * value)
        self.unit.command(axis, value if acts else 0.0, revert_after_s)

    def held(self, axis: str, enabled: bool) -> float:
        """What the set-point register shows: a zeroed or reverted set-point reads 0."""
        if enabled and not self.unit.set_point[axis] and not self.has("hides_zeroing"):
            self._written[axis] = 0.0
        return self._reports.read_back(axis, self._written[axis])

    def _measure(self) -> dict[str, float]:
        values = self._reports.converter()
        return values | {
            "p_kw": values["p_kw"] * self._sign["p_measured"],
            "q_kvar": values["q_kvar"] * self._sign["q_measured"],
            "frequency_hz": self.simulation.frequency_hz,
            "rating_kva": self.unit.settings.converter.rating_kva,
        }


class SimulatedBms(SimulatedDevice):
    main = ("soc_pct", "v_dc_v", "i_dc_a")

    def __init__(self, simulation: Simulation, index: int = 0) -> None:
        super().__init__(simulation, "bms", index)

    def _measure(self) -> dict[str, float]:
        values = self._reports.bms()
        if "i_dc_a" in values and "current" in self.unit.settings.battery.invert:
            values["i_dc_a"] = -values["i_dc_a"]
        return values


class SimulatedMeter(SimulatedDevice):
    main: tuple[str, ...] = ("frequency_hz", "v_ac_v")

    def __init__(self, simulation: Simulation, name: str, nominal_v: float) -> None:
        super().__init__(simulation, name)
        self._nominal_v = nominal_v

    def largest(self, name: str) -> float:
        return 1.5 * self._nominal_v if name in ("v_ac_v", *PHASES) else super().largest(name)

    def _measure(self) -> dict[str, float]:
        if self.has("dead_station"):
            return {"frequency_hz": 65.536, "v_ac_v": 0.0}
        line_v = self.simulation.voltage_pu * self._nominal_v
        phases = dict.fromkeys(PHASES, line_v / math.sqrt(3))
        return {"frequency_hz": self.simulation.frequency_hz, "v_ac_v": line_v} | phases
