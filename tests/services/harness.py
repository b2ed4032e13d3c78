"""The real controller on the simulated plant, with a store whose sums can be done by hand."""

from datetime import datetime

from bessd.control.plant.controller import PlantController
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site

# 700 V whatever the charge, no losses, and 10 kWh to each point of SoC between 10 and 90 %.
# At 600 kW, one point is one minute.
IDEAL = {
    "converter.efficiency": 1,
    "converter.rating_kva": 1000,
    "converter.capability.curves": [
        {"v_dc_v": 700, "v_ac_v": 300, "p_min_kw": -1000, "p_max_kw": 1000, "s_max_kva": 1000}
    ],
    "battery.max_current_a": 2000,
    "battery.capacity": [{"current_a": 0, "ah": 1e6 / 700}],
    "battery.model": [
        {"soc_pct": 50, "e_v": 700, "rs_ohm": 1e-6, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}
    ],
    "control.margin_pct": 0,
    "control.priority": "active",
}


def sold(kind, capacity_kw=600, **more):
    return {"kind": kind, "capacity_kw": capacity_kw, **more}


def site_with(*services, period_ms=1000, plant=IDEAL, changes=None):
    # The optimizer has no table to build.
    common = {"services": services, "control.period_ms": period_ms, "control.method": "optimizer"}
    return make_site(plant | common | (changes or {}))


def epoch_s(text):
    return datetime.fromisoformat(text).timestamp()


class ServiceLoop(ClosedLoop):
    def __init__(self, *services, soc_pct=50, at="2026-01-14T12:00Z", **site):
        super().__init__(site_with(*services, **site), soc_pct)
        self.epoch_s = epoch_s(at)

    @property
    def now_s(self):
        return self.cycles * self.period_s

    def trace(self, frequency_hz, seconds, voltage_pu=1.0):
        count = max(1, round(seconds / self.period_s))
        return [self.cycle(frequency_hz, voltage_pu).decision for _ in range(count)]

    def hold(self, frequency_hz, seconds=0, voltage_pu=1.0):
        """The last decision, after at least one cycle."""
        return self.trace(frequency_hz, seconds, voltage_pu)[-1]

    def until(self, frequency_hz, condition, at_most_s=10_000):
        """How many seconds pass before the first service's status meets the condition."""
        began_s = self.now_s
        while not condition(self.hold(frequency_hz).plan.services[0]):
            assert self.now_s - began_s < at_most_s, "it never happened"
        return self.now_s - self.period_s - began_s

    def reload(self, site):
        old, self.controller = self.controller, PlantController(site)
        self.controller.reload(old.snapshot())

    def restart(self, saved, away_s):
        self.controller = PlantController(self.site)
        self.controller.resume(saved, away_s)
        self.epoch_s += away_s
