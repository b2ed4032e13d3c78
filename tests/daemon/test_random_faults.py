"""Random, overlapping faults against the real loop: no bad write, zero in time, service resumed."""

import random
from typing import NamedTuple

import pytest

from tests.oracle import Curves
from tests.simulated_run import MAPPED, simulate
from tests.support import site_data

STORM_S = 24
RESUMES_WITHIN_S = 6
# Seconds to zero, as promised in docs/reference/faults.md.
STOPPING = {
    **dict.fromkeys(("grid_silent", "grid_offline", "grid_invalid", "grid_frozen"), 1),
    **dict.fromkeys(("grid_dead_station", "converter_local", "converter_alarm"), 1),
    **dict.fromkeys(("bms_silent", "bms_offline", "bms_busy", "bms_short_reply"), 1.5),
    **dict.fromkeys(("bms_not_implemented", "bms_alarm", "bms_stopped"), 1.5),
    **dict.fromkeys(("converter_not_implemented", "converter_stopped"), 1.5),
    **dict.fromkeys(("converter_silent", "converter_offline", "converter_busy"), 3),
    **dict.fromkeys(("converter_short_reply", "bms_frozen"), 3),
}
PASSING = (
    *("grid_lost_frame", "grid_corrupt", "grid_split", "grid_reconfigured", "bms_refresh_s"),
    *("bms_lost_reply", "bms_late_reply", "bms_garbled", "bms_scale_changes", "bms_warning"),
    *("converter_lost_reply", "converter_late_reply", "converter_scale_changes"),
    *("converter_loses_enable", "converter_reply_delay", "bms_reply_delay"),
)
# While the converter cannot be written to, only its own timer can stop it.
CUTS_OFF = {name for name, within_s in STOPPING.items() if within_s == 3} - {"bms_frozen"}
LOSES_A_REPLY = {"converter_lost_reply", "converter_late_reply"}
TIMEOUT_S, REVERSION_S = 0.25, 2


class FaultPeriod(NamedTuple):
    name: str
    start_s: float
    end_s: float

    def overlaps(self, from_s, to_s):
        return self.start_s <= to_s and self.end_s >= from_s


def storm(rng):
    names = rng.sample(sorted(STOPPING), 5) + rng.sample(PASSING, 6)
    starts_s = [round(rng.uniform(0, STORM_S - 4), 2) for _ in names]
    return [
        FaultPeriod(name, start_s, start_s + round(rng.uniform(0.05, 4), 2))
        for name, start_s in zip(names, starts_s, strict=True)
    ]


def grid_events(rng):
    """Steps into saturation each way, and a last one to a plain 400 kW."""
    for start_s in range(0, STORM_S, 2):
        yield f"grid_frequency={rng.uniform(49.8, 50.2):.3f}@{start_s}+2"
        yield f"grid_voltage={rng.uniform(0.994, 1.006):.4f}@{start_s}+2"


@pytest.mark.parametrize("seed", range(10))
def test_a_storm_of_faults(seed):
    rng = random.Random(seed)
    periods = storm(rng)
    flags = [f"{s.name}@{s.start_s}+{s.end_s - s.start_s:.2f}" for s in periods]
    changes = MAPPED if seed % 2 else None
    sim = simulate(STORM_S + RESUMES_WITHIN_S + 1, *grid_events(rng), *flags, changes=changes)

    curves = Curves(site_data()["converter"]["capability"])
    sent = [cycle.decision for cycle in sim.cycles if any(cycle.decision.set_point)]
    for decision in sent:
        assert decision.state == "serving"
        for value, asked in zip(decision.set_point, decision.request, strict=True):
            assert min(asked, 0) <= value <= max(asked, 0)
        voltages = decision.battery.v_dc_v, decision.converter.v_ac_v
        assert curves.hold(*decision.set_point, *voltages, share=0.99).all()
    assert sim.plant.zeroed == 0

    for period in (period for period in periods if period.name in STOPPING):
        by_s = period.start_s + STOPPING[period.name]
        others = {other.name for other in periods if other.overlaps(period.start_s - 1, by_s)}
        if period.name not in CUTS_OFF:
            by_s += REVERSION_S + 0.3 if others & CUTS_OFF else 0
            by_s += TIMEOUT_S if others & LOSES_A_REPLY else 0
        if by_s < period.end_s - 0.05:
            assert sim.at_zero(by_s, period.end_s), period

    assert sim.delivers(400, STORM_S + RESUMES_WITHIN_S)
    assert not sim.cycles[-1].decision.faults
