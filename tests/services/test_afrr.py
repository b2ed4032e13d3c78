import pytest

from bessd.control.plant.commands import Quantity, Step, dispatch, order
from bessd.errors import InputError
from bessd.records.columns import RecordLayout
from tests.services.harness import ServiceLoop, site_with, sold
from tests.support import pause


def send(loop, p_kw, hold_s=30):
    loop.submit(order(Quantity.AFRR, p_kw, hold_s, "http", ""))


def answers(loop, *set_points_kw):
    found = []
    for p_kw in set_points_kw:
        send(loop, p_kw)
        found.append(loop.hold(50, 2).set_point.p_kw)
    return pytest.approx(found)


@pytest.mark.parametrize(
    ("sizes", "expected_kw"),
    [
        ({"capacity_kw": 300}, [120, 300, -300]),
        ({"capacity_kw": 300, "down_kw": 100}, [120, 300, -100]),
        ({"up_kw": 200}, [120, 200, 0]),
        ({"down_kw": 200}, [0, 0, -200]),
        ({"up_kw": 100, "down_kw": 250}, [100, 100, -250]),
    ],
)
def test_the_set_point_is_followed_within_what_is_sold(sizes, expected_kw):
    assert answers(ServiceLoop({"kind": "afrr", **sizes}), 120, 900, -900) == expected_kw


def test_two_bids_share_one_set_point():
    assert answers(ServiceLoop(sold("afrr", 100), sold("afrr", 200)), 50, 250, -900) == [
        50,
        250,
        -300,
    ]


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({}, "capacity_kw"),
        ({"capacity_kw": 100, "up_kw": 101}, "at most capacity_kw"),
        ({"up_kw": 0}, "must be above 0"),
        ({"up_kw": "much"}, "up_kw"),
    ],
)
def test_sizes_that_make_no_sense_are_refused(sizes, cause):
    with pytest.raises((InputError, ValueError), match=cause):
        site_with({"kind": "afrr", **sizes})


def test_a_set_point_that_stops_coming_is_held_and_then_ramped_to_zero():
    loop = ServiceLoop(sold("afrr", 300))
    assert loop.hold(50, 3).plan.services[0].mode == "no_signal"
    send(loop, -200)
    trace = loop.trace(50, 55)
    # Held for 30 s, and then 300 kW in 30 s is 10 kW a second.
    expected_kw = [-200] * 30 + list(range(-190, 0, 10)) + [0] * 6
    assert [now.request.p_kw for now in trace] == pytest.approx(expected_kw)
    assert [trace[i].plan.services[0].mode for i in (0, 29, 30)] == ["normal"] * 2 + ["no_signal"]


def test_a_ramp_to_zero_does_not_come_back_after_a_pause():
    loop = ServiceLoop(sold("afrr", 300))
    send(loop, 300, hold_s=5)
    assert loop.hold(50, 4).request.p_kw == 300
    loop.submit(pause(4))
    assert {now.request.p_kw for now in loop.trace(50, 15)} == {0}


def test_what_it_delivers_is_told_apart_from_fcr_and_a_dispatch():
    loop = ServiceLoop(sold("afrr", 200), sold("fcr_ce", 200))
    loop.submit(dispatch([Step(100, 30, 0)]))
    send(loop, -150)
    cycle = [loop.cycle(49.95) for _ in range(20)][-1]
    # 50 of 200 mHz is 50 kW of FCR.
    assert cycle.decision.converter.p_kw == pytest.approx(-150 + 50 + 30, abs=0.1)
    layout = RecordLayout.of(loop.site)
    row = dict(zip(layout.header.split()[-1].split(","), layout.row(cycle).split(","), strict=True))
    assert float(row["afrr_set_kw"]) == -150
    assert float(row["afrr_delivered_kw"]) == pytest.approx(-150, abs=0.1)


def test_its_power_is_kept_from_a_dispatch():
    loop = ServiceLoop(sold("afrr", 400))
    loop.submit(dispatch([Step(100, 900, 0)]))
    assert loop.hold(50, 20).plan.dispatch.p_kw == pytest.approx(1000 - 1.25 * 400, abs=1)


def test_the_charge_is_restored_beside_the_set_point():
    loop = ServiceLoop(sold("afrr", 600), soc_pct=30)  # 20 min are left, and it acts below 25
    send(loop, 100, hold_s=100)
    now = loop.hold(50, 60)
    assert (now.plan.services[0].mode, now.plan.baseline.p_kw) == ("recovery", -150)
    assert now.afrr_delivered_kw == pytest.approx(100, abs=0.1)
