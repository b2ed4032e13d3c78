import math
import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from bessd.config.services import TimeWindow
from bessd.config.services.windows import DAYS, open_at
from bessd.control.plant.commands import Step, dispatch
from tests.services.harness import ServiceLoop, epoch_s, sold


def window(start, end, time_zone="UTC", **more):
    return {"start": start, "end": end, "time_zone": time_zone, **more}


@pytest.mark.parametrize(
    ("given", "opens", "closes"),
    [
        (window("23:00", "03:00", "Europe/London"), "2026-03-28T23:00Z", "2026-03-29T02:00Z"),
        (window("23:00", "03:00", "Europe/London"), "2026-10-24T22:00Z", "2026-10-25T03:00Z"),
        (window("02:30", "04:00", "Europe/Oslo"), "2026-03-29T01:00Z", "2026-03-29T02:00Z"),
        (window("00:00", "02:30", "Europe/Oslo"), "2026-03-28T23:00Z", "2026-03-29T01:00Z"),
        (window("02:30", "04:00", "Europe/Oslo"), "2026-10-25T00:30Z", "2026-10-25T03:00Z"),
        (window("20:00", "24:00"), "2026-01-01T20:00Z", "2026-01-02T00:00Z"),
        (window("8:00", "8:00", days=["fri"]), "2026-01-02T08:00Z", "2026-01-03T08:00Z"),
        (
            window("2026-07-01 08:00", "2026-07-03T09:00-04:00", "Asia/Kolkata"),
            "2026-07-01T02:30Z",
            "2026-07-03T13:00Z",
        ),
    ],
)
def test_a_window_opens_and_closes_by_the_local_clock(given, opens, closes):
    windows, opens_s, closes_s = [TimeWindow(**given)], epoch_s(opens), epoch_s(closes)
    assert open_at(windows, opens_s - 3600) == (False, opens_s)
    assert open_at(windows, opens_s) == open_at(windows, closes_s - 0.01) == (True, closes_s)
    assert not open_at(windows, closes_s)[0]


def test_daily_windows_agree_with_reading_the_clock():
    rng = random.Random(2)
    for _ in range(300):
        name = rng.choice(["Europe/Berlin", "America/New_York", "Pacific/Auckland"])
        start, end = (rng.randrange(4, 24) for _ in range(2))  # clear of the hours that change
        days, wall_s = rng.sample(DAYS, 3), rng.uniform(1.7e9, 1.9e9)
        local = datetime.fromtimestamp(wall_s, ZoneInfo(name))
        began = local - timedelta(days=local.hour < start)
        due = (local.hour - start) % 24 < ((end - start) % 24 or 24) and DAYS[
            began.weekday()
        ] in days
        windows = [TimeWindow(**window(f"{start}:00", f"{end}:00", name, days=days))]
        assert open_at(windows, wall_s)[0] == due


def test_one_block_takes_over_from_another_and_the_clock_may_step():
    first = sold("fcr_ce", 100, windows=[window("08:00", "12:00")])
    second = sold("fcr_ce", 200, windows=[window("12:00", "16:00")])
    loop = ServiceLoop(first, second, at="2026-01-14T11:59:58Z")
    trace = loop.trace(49.9, 4)
    assert [decision.request.p_kw for decision in trace] == approx([50, 50, 100, 100])
    assert [status.active for status in trace[-1].plan.services] == [False, True]
    assert trace[-1].plan.services[0].response == (0, 0)
    for step_h, p_kw in ((-1, 50), (-24 * 400 + 2, 100), (5, 0), (24 * 400 - 5, 100)):
        loop.epoch_s += 3600 * step_h
        assert loop.hold(49.9).request.p_kw == approx(p_kw)


def test_with_no_window_or_no_clock_a_limited_service_does_not_run():
    loop = ServiceLoop(sold("fcr_ce", windows=[window("00:00", "24:00")]), sold("fcr_n", 100))
    loop.epoch_s = math.nan
    assert loop.hold(49.9, 3).request.p_kw == approx(100)
    assert ServiceLoop(sold("fcr_ce", windows=[])).hold(49.9, 3).request == (0, 0)


@pytest.mark.slow
def test_the_charge_is_made_ready_in_the_hour_before_a_window():
    entry = sold("fcr_ce", windows=[window("13:01", "17:00")])
    loop = ServiceLoop(entry, soc_pct=22)
    assert {decision.request for decision in loop.trace(49.98, 60)} == {(0, 0)}
    assert loop.hold(49.98, 60).request.p_kw == approx(-150)
    decision = loop.hold(49.98, 3541)
    assert decision.plan.services[0].active and decision.plan.endurance.discharge_s > 25 * 60


def test_power_is_reserved_only_within_the_window_and_energy_from_before_it():
    entry = sold("fcr_ce", 400, windows=[window("12:01", "17:00")])
    loop, low = ServiceLoop(entry, soc_pct=70), ServiceLoop(entry, soc_pct=30)
    for each in (loop, low):
        each.submit(dispatch([Step(600, 900, 0)]))
    assert low.hold(50, 30).plan.dispatch.p_kw == 0
    assert loop.hold(50, 60).plan.dispatch.p_kw == 900
    assert loop.hold(50).plan.dispatch.p_kw == approx(500, abs=1)
