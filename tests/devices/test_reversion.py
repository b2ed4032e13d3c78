"""The watch on a reversion timer, against each way in which a device may count it down."""

import math

import pytest

from bessd.config.register_map import Register, Timer
from bessd.devices.drivers.reversion import Countdown

TIMER = Timer(address=0, value=2, axis="p_kw", remaining=Register(address=1))
SHOWN = {
    "rounded up": lambda started_s, now_s: math.ceil(2 - (now_s - started_s)),
    "rounded down": lambda started_s, now_s: math.floor(2 - (now_s - started_s)),
    "by its own tick": lambda started_s, now_s: 2 - (int(now_s + 0.45) - int(started_s + 0.45)),
}


def run(shown, set_points_restart_it):
    """Twenty seconds of cycles. Gives the watch, its rewrites and the oldest that the timer got."""
    countdown, started_s, rewrites, oldest_s = Countdown(TIMER), 0.0, 0, 0.0
    countdown.written(0.0)
    for now_s in (cycle / 10 for cycle in range(1, 200)):
        countdown.see(now_s, max(shown(started_s, now_s), 0), holds_power=True)
        oldest_s = max(oldest_s, now_s - started_s)
        if due := countdown.due(now_s):
            countdown.written(now_s)
            rewrites += 1
        if due or set_points_restart_it:
            started_s = now_s
    return countdown, rewrites, oldest_s


@pytest.mark.parametrize("way", SHOWN)
def test_a_timer_that_set_points_restart_is_never_rewritten(way):
    assert run(SHOWN[way], True)[1] == 0


@pytest.mark.parametrize("way", SHOWN)
def test_one_that_they_do_not_restart_is_rewritten_in_time(way):
    countdown, _, oldest_s = run(SHOWN[way], False)
    assert oldest_s < 1.6
    assert countdown.needs_rewriting


def test_one_that_never_counts_is_reported_and_not_hammered():
    countdown, rewrites, _ = run(lambda *_: 0, True)
    assert countdown.never_counts
    assert rewrites == 3
