import json
import random
from itertools import pairwise

import pytest
from pydantic import ValidationError
from pytest import approx

from bessd.checks.awards import award_warnings
from bessd.checks.settings import warnings_for
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd.control.services.awards import MOST_AWARDS, Award, merged
from tests.services.harness import ServiceLoop, epoch_s, site_with, sold

NOON_S = epoch_s("2026-01-14T12:00Z")


def offered(kind="fcr_ce", capacity_kw=600, name="fcr", **more):
    return sold(kind, capacity_kw, name=name, awarded=True, **more)


def won(*blocks, service="fcr", **more):
    """Each block is its start and its end, in seconds from noon, and its capacity."""
    awards = tuple(Award(service, NOON_S + start, NOON_S + end, kw) for start, end, kw in blocks)
    return Command(Action.AWARD, awards=awards, **more)


def awarded(entry, *blocks, **options):
    loop = ServiceLoop(entry, **options)
    loop.submit(won(*blocks))
    return loop


def test_a_service_runs_only_in_its_blocks_and_at_their_capacities():
    trace = awarded(offered(), (2, 4, 100), (4, 6, 400), (6, 7, 0), (7, 8, 200)).trace(49.9, 10)
    sold_kw = [0, 0, 100, 100, 400, 400, 0, 200, 0, 0]
    assert [decision.plan.services[0].capacity_kw for decision in trace] == sold_kw
    assert [decision.request.p_kw for decision in trace] == approx([kw / 2 for kw in sold_kw])


@pytest.mark.parametrize(
    ("entry", "frequency_hz", "share"),
    [
        (offered("fcr_n"), 49.95, 0.5),
        (offered("fcr_d_down"), 50.2, -0.25),
        (offered("gb_dc"), 49.5, 1),
        (offered("ffr"), 49.5, 1.02),
        (offered("frequency_curve", curve=[[49.8, 1], [50.2, -1]]), 49.9, 0.5),
        (offered("afrr", up_kw=300, down_kw=600), 50, 0.5),
    ],
)
def test_each_kind_responds_in_proportion_to_its_award(entry, frequency_hz, share):
    loop = awarded(entry, (0, 60, 120))
    if entry["kind"] == "afrr":
        loop.submit(order(Quantity.AFRR, 500, 30))
    assert loop.hold(frequency_hz, 4).plan.services[0].response.p_kw == approx(120 * share)


def test_later_awards_replace_earlier_ones_for_the_time_that_they_cover():
    def seconds(award):
        return range(int(award.start_s), int(award.end_s))

    rng = random.Random(1)
    for _ in range(300):
        book, by_second = (), {}
        for _ in range(4):
            new = []
            for service in "ab":
                edges = sorted(rng.sample(range(30), rng.randint(0, 6)))
                spans = [span for span in pairwise(edges) if rng.random() < 0.7]
                new += [Award(service, *span, rng.choice([0, 1, 2])) for span in spans]
            book = merged(book, rng.sample(new, len(new)), -1)
            by_second |= {(a.service, s): a.capacity_kw for a in new for s in seconds(a)}
        kept = [((a.service, s), a.capacity_kw) for a in book for s in seconds(a)]
        assert kept == sorted(each for each in by_second.items() if each[1])


def test_the_decision_keeps_a_block_until_awards_come_after_its_end():
    loop = awarded(offered(), (0, 2, 100), (2, 50, 200))
    first, later = loop.hold(50).awards, loop.hold(50, 5).awards
    assert first is later and len(first) == 2
    loop.submit(won((60, 70, 300)))
    assert [award.capacity_kw for award in loop.hold(50).awards] == [200, 300]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (won((0, 9, 601)), "601 kW is not between 0 and the capacity_kw of fcr, which is 600"),
        (won((0, 9, float("nan"))), "is not between 0"),
        (won((9, 9, 1)), "does not end after its start"),
        (won((0, 9, 1), (8, 12, 0)), "two of these awards of fcr overlap"),
        (won((0, 9, 1), service="fcrr"), "did you mean fcr?"),
        (won((0, 9, 1), service="gb_dc"), "takes no awards; give it awarded: true"),
        (won((0, 9, 1), party="room"), "room lacks the right award"),
        (won(*[(n, n + 1, 1) for n in range(100, 100 + MOST_AWARDS)]), "the limit is 4000"),
    ],
)
def test_awards_that_do_not_suit_the_site_change_nothing(command, cause):
    parties = [{"name": "room", "token_file": "room.token", "may": ["dispatch", "operate"]}]
    loop = ServiceLoop(offered(), sold("gb_dc", 10), changes={"parties": parties})
    loop.submit(won((0, 60, 50)))
    before = loop.hold(50).awards
    loop.submit(command)
    decision = loop.hold(50)
    assert cause in decision.commands[0].refusal and decision.awards == before


@pytest.mark.parametrize(
    ("services", "cause"),
    [
        ([offered(windows=[])], "cannot go with awarded"),
        ([sold("fcr_ce", awarded=True), sold("fcr_ce")], "give each a name"),
    ],
)
def test_a_site_file_leaves_no_doubt_what_an_award_means(services, cause):
    with pytest.raises(ValidationError, match=cause):
        site_with(*services)


@pytest.mark.parametrize("away_s", [5, 7200])
def test_awards_outlast_a_restart_of_any_length(away_s):
    loop = awarded(offered(), (0, 10_000, 300))
    loop.hold(49.9, 2)
    loop.restart(json.loads(json.dumps(loop.controller.snapshot(retained_only=True))), away_s)
    assert loop.hold(49.9, 3).request.p_kw == approx(150)


def test_a_reload_that_lowers_the_most_that_may_be_awarded_cuts_the_block():
    loop = awarded(offered(), (0, 600, 400))
    loop.hold(49.9, 2)
    loop.reload(site_with(offered(capacity_kw=300)))
    assert loop.hold(49.9).request.p_kw == approx(150)
    loop.reload(site_with(offered(name="another")))
    assert loop.hold(49.9).request.p_kw == 0


def test_the_alert_timer_runs_on_through_a_change_of_capacity():
    loop = awarded(offered(), (0, 100, 100), (100, 200, 50), (200, 900, 200))
    assert loop.until(49.85, lambda service: service.mode == "alert") == 300


def test_a_british_half_hour_is_judged_at_the_capacity_of_its_own_block():
    # 100 kWh last 10 min at 600 kW, which is too little, and an hour at 100 kW.
    loop = awarded(
        offered("gb_dc"), (-1800, 0, 600), (0, 1800, 100), soc_pct=20, at="2026-01-14T11:59:50Z"
    )
    assert loop.hold(50, 10).plan.services[0].mode == "unavailable"
    assert loop.hold(50, 5).plan.services[0].mode != "unavailable"


def test_in_a_disturbance_fcr_d_keeps_the_larger_capacity_until_it_is_over():
    loop = awarded(offered("fcr_d_up"), (0, 5, 400), (5, 600, 100))
    service = loop.hold(49.7, 10).plan.services[0]
    assert (service.response.p_kw, service.capacity_kw) == approx((200, 100))
    assert service.mode == "overrun"
    loop.hold(50, 2)
    assert loop.hold(49.7).request.p_kw == approx(50)


def test_a_burst_of_ffr_ends_at_the_capacity_at_which_it_began():
    trace = awarded(offered("ffr"), (0, 3, 400), (3, 600, 100)).trace(49.5, 6)
    assert [decision.request.p_kw for decision in trace] == approx([408] * 6)


@pytest.mark.parametrize("present_kw", [0, 100])
def test_the_charge_is_brought_into_range_from_an_hour_before_a_larger_block(present_kw):
    # 120 kWh is ample for 100 kW. 600 kW needs 250 kWh, and recovers with a quarter of itself.
    loop = awarded(offered(), (0, 3660, present_kw), (3660, 7200, 600), soc_pct=22)
    assert {decision.request for decision in loop.trace(50, 60)} == {(0, 0)}
    decision = loop.hold(50, 40)
    assert decision.request.p_kw == decision.plan.services[0].baseline_kw == approx(-150)
    loop.submit(won((3660, 7200, 0)))
    assert loop.hold(50, 2).request.p_kw == 0


@pytest.mark.slow
def test_a_coming_block_is_prepared_for_beside_the_others_of_its_time():
    loop = ServiceLoop(offered(), offered("afrr", name="afrr"), soc_pct=22)
    loop.submit(won((0, 3000, 200), (3000, 7200, 200)))
    loop.submit(won((3000, 7200, 200), service="afrr"))
    # 30 min of aFRR, and 15 of FCR beside it, take 150 kWh. Either alone would have had enough.
    decision = loop.hold(50, 2995)
    assert decision.soc_pct == approx(25, abs=0.2)


def test_what_is_free_to_trade_is_what_a_dispatch_is_granted():
    loop = awarded(offered(), (0, 7200, 400), soc_pct=60)
    # 1.25 * 400 kW are reserved, and 400 kW for 1.05 * 30 min is 210 kWh of the 500 and the 300.
    assert loop.hold(50, 5).plan.dispatchable == approx((500, 500, 290, 90), rel=0.01)
    loop.submit(dispatch([Step(60, 2000, None)]))
    assert loop.hold(50, 2).plan.dispatch.p_kw == approx(500, rel=0.01)
    loop.submit(won((0, 7200, 0)))
    loop.submit(order(Quantity.EXPORT_LIMIT, 700, 60))
    assert loop.hold(50, 5).plan.dispatchable == approx((700, 1000, 500, 300), rel=0.01)
    loop.submit(order(Quantity.PAUSE, 1, 60))
    assert loop.hold(50).plan.dispatchable == (0, 0, 0, 0)


def test_external_charge_management_only_advises_and_leaves_room_to_follow_the_advice():
    loop = ServiceLoop(sold("fcr_ce", 800, charge_management="external"), soc_pct=22)
    decision = loop.hold(50, 40)
    assert (decision.request.p_kw, decision.plan.services[0].advised_kw) == approx((0, -200))
    loop.submit(dispatch([Step(60, -200, None)]))
    assert loop.hold(50, 2).request.p_kw == approx(-200, rel=0.01)


def warnings_of(*commands, soc_pct=50):
    loop = ServiceLoop(offered(), offered("afrr", name="afrr", endurance_min=60), soc_pct=soc_pct)
    loop.hold(50, 5)
    for command in commands:
        loop.submit(command)
    return award_warnings(loop.site, commands[-1].awards, loop.hold(50), loop.inputs.wall_s)


def test_the_answer_warns_of_blocks_that_the_plant_cannot_serve():
    fcr = won((7200, 14400, 600))
    assert warnings_of(fcr, won((14400, 20000, 300), service="afrr")) == []
    up, down, _ = warnings_of(fcr, won((10800, 20000, 300), service="afrr"))
    assert up.startswith("From 2026-01-14 15:00 UTC, more power is sold than the site has: 1125 kW")
    assert "1125 kW of charging" in down
    (energy,) = warnings_of(won((7200, 14400, 500), service="afrr"))
    assert "afrr must last 60 min" in energy and "it lasts 48 min" in energy


def test_the_answer_warns_of_a_near_block_for_which_the_charge_is_too_low():
    (warning,) = warnings_of(won((60, 14400, 600)), soc_pct=15)
    assert "150 kWh of discharging must be there for fcr, and the plant now has 50 kWh" in warning
    assert warnings_of(won((3000, 14400, 600)), soc_pct=15) == []


def test_check_takes_the_most_that_may_be_awarded_for_one_service_at_a_time():
    def oversold(*services):
        return [w for w in warnings_for(site_with(*services)) if "is sold" in w]

    assert oversold(offered(), offered("afrr", name="afrr")) == []
    assert oversold(offered(), sold("afrr", 300))
