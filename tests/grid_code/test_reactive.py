import pytest

import bessd
from bessd.control.plant.commands import Quantity, check, order
from bessd.errors import InputError
from tests.grid_code.sites import COS_PHI, METER, Q_OF_U, GridCodeLoop, cause_of, moves
from tests.services.harness import sold
from tests.support import pause

FIXED, BY_VOLTAGE, BY_POWER = 0, 1, 2
FIRST_STEP = 1 - 0.1 ** (0.2 / 2)  # of a lag that makes 90 % in 2 s


def modes(*names, **settings):
    return {"reactive": {"modes": names or ["q_of_u", "cos_phi"], "response_time_s": 2} | settings}


def loop_with(*more, changes=None, **settings):
    return GridCodeLoop(modes(**settings), Q_OF_U, COS_PHI, *more, changes=changes)


def q_kvar(loop, seconds):
    """At 1.02 pu, where Q(U) asks for -150 kvar."""
    return loop.hold(50, seconds, 1.02).set_point.q_kvar


def near(kvar):
    return pytest.approx(kvar, abs=0.1)


def test_one_mode_acts_at_a_time_and_the_q_set_point_is_kept_for_fixed():
    loop = loop_with(default="q_of_u")
    loop.dispatch(400, 250)
    first = loop.hold(50, 10, 1.02)
    assert (first.set_point.q_kvar, first.grid_code.reactive_mode) == (near(-150), "q_of_u")
    assert cause_of(first, "baseline") == "reactive_mode"
    assert [own.mode for own in first.plan.services] == ["normal", "standby"]
    for number, kvar in ((BY_POWER, -300), (FIXED, 250), (None, -150)):
        loop.order(Quantity.Q_MODE, number)
        assert q_kvar(loop, 10) == near(kvar)


def test_a_change_of_mode_makes_no_step_and_reaches_90_per_cent_in_the_response_time():
    loop = loop_with()
    loop.dispatch(400, 200)
    before = loop.hold(50, 10)
    loop.order(Quantity.Q_MODE, BY_POWER)
    trace = [before, *loop.trace(50, 2)]
    assert min(moves(trace, 1)) == near(-500 * FIRST_STEP)
    assert trace[-1].set_point.q_kvar == near(200 - 0.9 * 500)
    assert cause_of(trace[1], "grid_code") == "reactive_lag"


def test_an_ordered_power_factor_replaces_the_site_files():
    loop = loop_with(default="cos_phi")
    loop.dispatch(480)
    loop.order(Quantity.COS_PHI, 0.96)
    assert q_kvar(loop, 10) == near(140)
    loop.order(Quantity.COS_PHI, None)
    assert (q_kvar(loop, 10), loop.hold(50).grid_code.cos_phi) == (near(-360), -0.8)


def test_q_is_clamped_before_the_lag_so_that_nothing_winds_up():
    loop = loop_with(max_pct=20)
    loop.dispatch(0, 5000)
    clamped = loop.hold(50, 10)
    assert clamped.set_point.q_kvar == near(200)
    assert clamped.stages.grid_code.cause[:2] == ("reactive_max", 200)
    loop.dispatch(0, 0)
    assert q_kvar(loop, 2) == near(20)


@pytest.mark.parametrize(
    ("changes", "p_kw"),
    [({}, 800), ({"control.priority": "nearest"}, 800), ({"control.max_request_kva": 750}, 450)],
)
def test_q_comes_before_dispatched_power_whatever_the_priority(changes, p_kw):
    loop = loop_with(changes=changes)
    loop.dispatch(1000, 600)
    assert loop.hold(50, 10).set_point == pytest.approx((p_kw, 600), abs=1)


def test_q_comes_before_sold_power_and_sold_power_before_the_dispatch():
    loop = loop_with(sold("fcr_ce", 400))  # it reserves 500 kW
    loop.dispatch(1000, 600)
    assert loop.hold(50, 10).set_point == pytest.approx((300, 600), abs=1)
    loop.dispatch(1000, 960)
    assert loop.hold(49.8, 10).set_point == pytest.approx((280, 960), abs=1)


def test_with_regulation_the_power_factor_is_met_at_the_meter():
    loop = loop_with(default="cos_phi", changes=METER | {"connection.regulate": True})
    loop.faults("other_load_kw=50")
    loop.dispatch(400)
    loop.hold(50, 20)
    assert loop.plant.at_connection == pytest.approx(400 - 300j, abs=6)


def test_after_a_pause_q_starts_from_zero():
    loop = loop_with()
    loop.dispatch(0, 400)
    loop.hold(50, 10)
    loop.submit(pause(0.5))
    given = [each.set_point.q_kvar for each in loop.trace(50, 1)]
    assert given[:4] == near([0, 0, 0, 400 * FIRST_STEP])


def test_a_reload_that_adds_the_modes_makes_no_step():
    loop = GridCodeLoop({}, Q_OF_U)
    loop.dispatch(0, 400)
    assert q_kvar(loop, 1) == near(250)
    loop.reload(loop.site_for(modes("q_of_u"), Q_OF_U))
    assert q_kvar(loop, 0) == near(250 + 150 * FIRST_STEP)


def test_the_choice_goes_with_the_modes_name_through_a_restart_and_a_reload():
    loop = loop_with()
    loop.order(Quantity.Q_MODE, BY_POWER)
    loop.hold(50)
    loop.restart(loop.controller.snapshot(retained_only=True), 5)
    assert loop.hold(50).grid_code.reactive_mode == "cos_phi"
    loop.reload(loop.site_for(modes("cos_phi", "q_of_u"), Q_OF_U, COS_PHI))
    assert loop.hold(50).grid_code.reactive_mode == "cos_phi"
    loop.reload(loop.site_for(modes("q_of_u"), Q_OF_U))
    gone = loop.hold(50)
    assert (gone.grid_code.reactive_mode, gone.ordered.orders) == ("fixed", ())


class Steady(bessd.Service):
    def respond(self, now):
        return 30, 70


def test_a_users_law_gives_q_only_as_the_chosen_mode():
    law = {"kind": "python", "name": "own", "class": Steady, "capacity_kw": 99, "capacity_kvar": 99}
    loop = GridCodeLoop(modes("own"), law)
    assert loop.hold(50, 10).set_point == (30, 0)
    loop.order(Quantity.Q_MODE, 1)
    assert loop.hold(50, 10).set_point == near((30, 70))


def test_a_mode_that_hunts_on_a_weak_grid_is_damped():
    steep = Q_OF_U | {"curve": [[0.995, 0.5], [1.005, -0.5]]}
    loop = GridCodeLoop(modes("q_of_u", default="q_of_u", response_time_s=0.5), steep)
    loop.faults("short_circuit_ratio=10")
    trace = loop.trace(50, 40, 1.01)
    assert max(moves(trace[:20], 1)) > 100
    assert max(map(abs, moves(trace[-20:], 1))) < 1
    assert trace[-1].plan.services[0].mode == "damped"


@pytest.mark.parametrize(
    ("code", "quantity", "value", "refusal"),
    [
        ({}, Quantity.Q_MODE, 0, "the site has no grid_code.reactive"),
        (modes(), Quantity.Q_MODE, 3, r"no mode 3; choose from 0 \(fixed\), 1 \(q_of_u\), 2"),
        (modes(), Quantity.Q_MODE, 0.5, "no mode 0.5"),
        (modes(), Quantity.Q_MODE, -1, "no mode -1"),
        (modes(), Quantity.COS_PHI, -0.5, "is not from 0.7 to 1"),
        (modes(), Quantity.COS_PHI, 95, "is not from 0.7 to 1"),
        (modes("q_of_u"), Quantity.COS_PHI, 0.9, "none of the reactive modes is a power_factor"),
    ],
)
def test_a_wrong_command_is_refused(code, quantity, value, refusal):
    with pytest.raises(InputError, match=refusal):
        check(order(quantity, value, 10), loop_with().site_for(code, Q_OF_U, COS_PHI))
