"""A SunSpec converter, in any of its variants."""

import math
from collections.abc import Set

from bessd_sim.servers.devices import SimulatedConverter
from bessd_sim.servers.sunspec import SunSpecBank
from bessd_sim.servers.variants import SunSpecVariant

_AXES = {"p_kw": "WSet", "q_kvar": "VarSet"}
_ACTING = {
    axis: {f"704.{point}{end}" for end in ("", "Pct", "Ena", "Mod", "RvrtTms")}
    for axis, point in _AXES.items()
}


class SunSpecConverter(SunSpecBank):
    def __init__(
        self,
        device: SimulatedConverter,
        after: SunSpecBank | None = None,
        variants: Set[SunSpecVariant] = frozenset(),
    ) -> None:
        self._ac = ac = min((int(v) for v in variants if v.startswith("1")), default=701)
        super().__init__(device, (ac, 702, 704, 715), after)
        self._converter, self.can_be_started = device, True
        self._controls = range(*self.addresses("704.ID"), *self.addresses("715.ID"))
        self._in_percent = not variants.isdisjoint(
            (SunSpecVariant.PERCENT, SunSpecVariant.REFUSES_WATTS)
        )
        self._axes = {"p_kw": "WSet"} if SunSpecVariant.P_ALONE in variants else _AXES
        self.measure(f"{ac}.W", "p_kw", 1000)
        self.measure(f"{ac}.Hz", "frequency_hz")
        if ac == 701:
            self.measure("701.Var", "q_kvar", 1000)
            self.measure("701.LLV", "v_ac_v")
            self.show("701.ACType", "THREE_PHASE")
        else:
            self.measure(f"{ac}.VAr", "q_kvar", 1000)
            self.measure(f"{ac}.PhVphA", "v_ac_v", 1 / math.sqrt(3))
            if ac % 10 != 1:  # a single-phase inverter sees no second line
                self.measure(f"{ac}.PPVphAB", "v_ac_v")
        self.measure("702.VAMaxRtg", "rating_kva", 1000)
        self.measure("715.DERHb", "heartbeat")
        self.show_nameplate()
        self.put("715.ControllerHb", 0)
        for axis, point in _AXES.items():
            for suffix in ("Ena", "Mod", *("EnaRvrt", "RvrtTms") * (axis in self._axes)):
                self._implement_setting(f"704.{point}{suffix}")
        for point in ("WSet", "VarSet")[SunSpecVariant.PERCENT in variants :]:
            self._implement_set_point(f"704.{point}", exponent=1)
        if self._in_percent:
            self._implement_set_point("704.WSetPct", exponent=-2)
            self.writable -= self.addresses("704.WSet")

    def _implement_setting(self, name: str) -> None:
        self.put(name, 0)
        self.settings |= self.addresses(name)

    def _implement_set_point(self, name: str, exponent: int) -> None:
        self.put(name, 0)
        self.put(f"{name}_SF", exponent)
        self._implement_setting(f"{name}Rvrt")

    def _register(self, axis: str) -> tuple[str, float, str]:
        """The point that sets it, the kW or kvar of one count, and the mode that it needs."""
        if axis == "p_kw" and self._in_percent:
            whole_kw = self._rated["702.WMaxRtg"] / 1000
            return "704.WSetPct", 10.0 ** self.get("704.WSetPct_SF") * whole_kw / 100, "W_MAX_PCT"
        point = f"704.{_AXES[axis]}"
        return point, 10.0 ** self.get(f"{point}_SF") / 1000, "WATTS" if axis == "p_kw" else "VARS"

    def _enabled(self, axis: str) -> bool:
        point, mode = f"704.{_AXES[axis]}", self._register(axis)[2]
        in_mode = self.get(f"{point}Mod") == self.symbol(f"{point}Mod", mode)
        return in_mode and self.get(f"{point}Ena") == 1

    def _command(self, axis: str, restarts_timer: bool = True) -> None:
        timer_s = 0 if self.device.has("no_timer") else self.get(f"704.{_AXES[axis]}RvrtTms")
        point, count, _ = self._register(axis)
        left_s = (timer_s or math.inf) if restarts_timer else self.device.unit.reverts_in_s(axis)
        value = self.get(point) * count
        self._converter.command(axis, value, self._enabled(axis), left_s)

    def tick(self) -> None:
        super().tick()
        for fault, suffixes in (("loses_timer", ("RvrtTms",)), ("loses_enable", ("Ena", "Mod"))):
            if self.device.once(fault):
                self.refresh()
                for axis, point in self._axes.items():
                    for suffix in suffixes:
                        self.put(f"704.{point}{suffix}", 0)
                    self._command(axis)

    def refresh(self) -> None:
        super().refresh()
        self._show_controls()

    def before_read(self, addresses: range) -> None:
        """Most reads are of the measurements alone, or of the controls alone."""
        controls = self._controls
        if addresses.start < controls.start or addresses.stop > controls.stop:
            super().refresh()
        if addresses.start < controls.stop and addresses.stop > controls.start:
            self._show_controls()

    def _show_controls(self) -> None:
        for axis, name in self._axes.items():
            point, count, _ = self._register(axis)
            self.put(point, self._converter.held(axis, self._enabled(axis)) / count)
            left_s = self.device.unit.reverts_in_s(axis)
            self.put(f"704.{name}RvrtRem", math.ceil(left_s) if left_s < math.inf else 0)
            if self.device.has("no_timer"):
                self.put(f"704.{name}RvrtTms", math.nan)
            elif self.get(f"704.{name}RvrtTms") == 0xFFFF_FFFF:
                self.put(f"704.{name}RvrtTms", 0)

    def show_flags(self, flags: frozenset[str]) -> None:
        stopped = "stopped" in flags
        if self._ac == 701:
            self.show("701.St", "OFF" if stopped else "ON")
            self.show("701.InvSt", "OFF" if stopped else "RUNNING")
            self.show("701.ConnSt", "DISCONNECTED" if stopped else "CONNECTED")
        else:
            self.show(f"{self._ac}.St", "OFF" if stopped else "MPPT")
        alarms = "701.Alrm" if self._ac == 701 else f"{self._ac}.Evt1"
        self.show_bits(alarms, OVER_TEMP="fault" in flags, UNDER_FREQUENCY="warning" in flags)
        self.show("715.LocRemCtl", "LOCAL" if "local" in flags else "REMOTE")

    def written(self, addresses: range) -> None:
        super().written(addresses)
        names = {self._names[address] for address in addresses}
        for axis, point in self._axes.items():
            if not names.isdisjoint(_ACTING[axis]):
                runs_on = self.device.has("timer_runs_on") and f"704.{point}RvrtTms" not in names
                self._command(axis, restarts_timer=not runs_on)
        if addresses.stop <= self._controls.stop:
            return
        for symbol in ("START", "STOP"):
            if self.asked(addresses, "715.OpCtl", symbol):
                self.switch(on=symbol == "START")
        if self.asked(addresses, "715.AlarmReset"):
            self.tripped = False
            self.put("715.AlarmReset", 0)
