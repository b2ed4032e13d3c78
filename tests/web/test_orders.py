"""Status says who commands what, and until when."""

import re
from math import inf

from pytest import approx

from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd_sim.closed_loop import ClosedLoop
from tests.web.conftest import cycles_at_400_kw
from tests.web.test_connection import shown, value


def after(loop, seconds):
    link = cycles_at_400_kw()[-1].links
    return shown(loop.site, [loop.cycle(50)._replace(links=link) for _ in range(10 * seconds + 1)])


def test_each_order_has_its_master_its_time_and_whether_it_stands(site):
    loop = ClosedLoop(site)
    loop.submit(dispatch([Step(600, -100, None)], "10.0.0.1"))
    loop.submit(order(Quantity.P, 250, 60, "iec104", "10.0.1.7"))
    status, text, _, scrape = after(loop, 2)
    assert [(o.master, o.value, o.left_s, o.wins) for o in status.orders if o.value] == [
        ("http", -100, 598, False),
        ("iec104", 250, 58, True),
    ]
    assert status.dispatch_left_s == 58
    assert re.search(
        r"-100 kW, by http from 10.0.0.1, for 10 min more, until .*10:00 UTC \(overruled\)\n", text
    )
    assert "250 kW, by iec104 from 10.0.1.7, for 58 s more, until 1970-01-01 00:01:00 UTC\n" in text
    series = 'order{{master="{}",quantity="p_set_kw"'.format
    assert [value(scrape, series(master)) for master in ("http", "iec104")] == [0, 1]


def test_a_schedule_has_its_time_left_after_a_restart_and_between_two_steps(site):
    before, loop = ClosedLoop(site), ClosedLoop(site)
    before.submit(dispatch([Step(5, 100, 0), Step(50, None, None), Step(45, 200, 0)], "me"))
    before.cycle(50)
    loop.controller.resume(before.controller.snapshot(retained_only=True), outage_s=10)
    status, text, _, _ = after(loop, 1)
    assert status.dispatch_left_s == approx(89)
    assert "between two steps" in text and "overruled" not in text


def test_the_banner_names_the_master_that_pauses(site):
    loop = ClosedLoop(site)
    loop.submit(order(Quantity.PAUSE, 1, 60, "iec104", "10.0.1.7"))
    verdict = after(loop, 1)[0].verdict
    assert verdict.headline == "Not delivering: paused by iec104 from 10.0.1.7"
    assert verdict.detail == "Service resumes by itself in 59 s."


def test_a_schedule_shows_the_end_of_this_step_and_the_next_step(site):
    loop = ClosedLoop(site)
    loop.epoch_s = 1_800_000_000  # 2027-01-15 08:00:00 UTC
    steps = [Step(25, 800, 0), Step(35, None, None), Step(3600, -200, 0), Step(10800, 50, 0)]
    loop.submit(dispatch(steps, "me"))
    status, text, _, _ = after(loop, 1)
    ends = [(step.value, step.until_s - loop.epoch_s) for step in status.orders[0].steps]
    assert ends == [(800, 25), (None, 60), (-200, 3660)]
    assert (
        "800 kW, by http from me, until 2027-01-15 08:00:25 UTC, then nothing until "
        "2027-01-15 08:01:00 UTC, then -200 kW until 2027-01-15 09:01:00 UTC\n"
    ) in text
    assert "4.0 h" not in text


def test_an_order_that_is_kept_alive_says_so_and_counts_down_once_the_link_is_lost(site):
    loop, party = ClosedLoop(site), ("iec104", "10.0.1.7")
    loop.submit(order(Quantity.EXPORT_LIMIT, 200, inf, *party))
    loop.submit(order(Quantity.PAUSE, 1, inf, *party))
    loop.submit(Command(Action.KEEP_ALIVE, *party, for_s=1))
    status, text, _, _ = after(loop, 0)
    assert "200 kW, by iec104 from 10.0.1.7, while that master is connected\n" in text
    assert status.verdict.detail == "The pause lasts while that master is connected."
    status, text, _, _ = after(loop, 5)
    assert "200 kW, by iec104 from 10.0.1.7, for 55 s more, until " in text
    assert not any(each.while_connected for each in status.orders)
