"""Harmless quirks of the devices and of their links, all at once, against the real loop."""

import random

import pytest

from tests.quirks import BEHAVIOURS, MISREADINGS, random_quirks
from tests.simulated_run import simulate

DEVICES = "converter", "bms"
GLITCHES = {
    **{name: span for name, span in MISREADINGS.items() if not name.endswith("_silent")},
    **{f"{device}_{f}": None for device in DEVICES for f in ("busy", "lost_reply", "late_reply")},
}
LINK_BEHAVIOURS = {
    f"{device}_{name}": span
    for device in DEVICES
    for name, span in {
        "busy_one_in": (10, 20),
        "working_one_in": (10, 20),
        "reply_delay": (1, 20),
        "scale_changes": None,
    }.items()
}
FROM_THE_START = "converter_max_read", "bms_function_6_only", "bms_connect_pause=100"
START_S, STEP_S = 5, 5


def run_with_quirks(seed, seconds):
    """The run, and the share that it delivers of what the droop asks once it has started."""
    rng = random.Random(seed)
    asked_kw = [rng.choice((-1, 1)) * rng.randrange(96, 600, 8) for _ in range(seconds // STEP_S)]
    grid = [f"grid_frequency={50 - kw / 8000:.3f}@{n * STEP_S}" for n, kw in enumerate(asked_kw)]
    quirks = random_quirks(seed, seconds, GLITCHES, BEHAVIOURS | LINK_BEHAVIOURS)
    sim = simulate(seconds, *grid, *FROM_THE_START, *quirks)
    # A step takes its time on any plant, so each one's first half second is left out.
    settled = [s for s in sim.between(START_S, seconds - 0.01) if (s.t_s + 1e-6) % STEP_S > 0.5]
    due_kw = [asked_kw[int(s.t_s // STEP_S)] for s in settled]
    missed_kw = [abs(s.p_kw - kw) for s, kw in zip(settled, due_kw, strict=True)]
    return sim, 1 - sum(missed_kw) / sum(map(abs, due_kw))


@pytest.mark.long
def test_two_minutes_of_quirks_cost_under_a_hundredth_of_the_energy():
    sim, share = run_with_quirks(0, 120)
    assert share >= 0.99
    assert sim.plant.zeroed == 0
    assert not any(any(cycle.decision.units[0].seen.learned.deratings) for cycle in sim.cycles)
