"""A user's own service, inside the same limits as ours."""

import json
import pickle
from itertools import count
from unittest.mock import patch

import pytest
from pytest import approx

import bessd
from bessd.cli.remote import find_daemon
from bessd.control.plant.commands import Action, Command, Quantity, order
from bessd.control.plant.controller import PlantController
from bessd.monitoring.user_services import ServiceWarnings
from bessd_sim.closed_loop import ClosedLoop
from tests.api import laws
from tests.support import make_site, site_data, write_site

DROOP = {"kind": "frequency_droop", "kw_per_hz": 1000}


def own(name, capacity_kw=500, **options):
    entry = {"kind": "python", "class": f"tests.api.laws:{name}", "capacity_kw": capacity_kw}
    return entry | {"capacity_kvar": 40, "options": options}


def loop_with(*services, **changes):
    return ClosedLoop(make_site({"services": services, "control.method": "optimizer"} | changes))


def after(loop, cycles, hz=50.0):
    return [loop.cycle(hz) for _ in range(cycles)][-1].decision


def test_its_response_is_cut_to_its_capacities_and_adds_to_the_others():
    loop = loop_with(own("Echo", 200, p_kw=1e9, q_kvar=-1e9), DROOP)
    assert after(loop, 5, 49.9).set_point == approx((200 + 100, -40), abs=0.01)
    loop.submit(order(Quantity.EXPORT_LIMIT, 80, 60))
    assert after(loop, 2, 49.9).set_point.p_kw == approx(80, abs=0.01)


def test_it_sees_the_grid_the_plant_and_the_time_since_its_last_call():
    loop = loop_with(own("Echo", p_kw=100))
    after(loop, 30, 49.95)
    now = laws.Echo.seen[-1]
    assert (now.dt_s, now.frequency_hz, now.voltage_v) == approx((0.1, 49.95, 20000), rel=1e-4)
    assert (now.p_kw, now.soc_pct) == approx((100, 50), abs=0.1)
    loop.submit(order(Quantity.PAUSE, 1, 2))
    laws.Echo.seen.clear()
    after(loop, 60)
    assert sum(now.dt_s for now in laws.Echo.seen) == approx(6) and laws.Echo.seen[0].dt_s > 2


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("constructor", "OSError: no licence at laws.py:"),
        ("raises", "KeyError: 'raises' at laws.py:"),
        ("exit", "SystemExit: bye at laws.py:"),
        ("nan", "respond returned (nan, 0), not two finite numbers"),
        ("one", "respond returned 5.0, not two"),
        ("text", "respond returned ('5', '0'), not two"),
        ("huge", "OverflowError"),
    ],
)
def test_its_error_stops_only_itself_until_a_reset(how, cause):
    loop, told = loop_with(own("Failing", how=how), DROOP), []
    now = after(loop, 6, 49.9)
    assert (now.state, now.set_point.p_kw) == ("serving", approx(100, abs=0.01))
    assert [*map(str, now.faults)] == ["service_failed"]
    assert (now.plan.services[0].mode, now.unavailable[0].code) == ("failed", "failed")
    ServiceWarnings(told.append).update(loop.controller.user_services, 0, 0.1)
    assert len(told) == 1 and cause in told[0]
    loop.submit(Command(Action.RESET))
    assert after(loop, 1, 49.9).set_point.p_kw == approx(
        100 + 50 * (how != "constructor"), abs=0.01
    )


def reloaded(loop, *services):
    controller = PlantController(make_site({"services": services, "control.method": "optimizer"}))
    controller.reload(json.loads(json.dumps(loop.controller.snapshot(), allow_nan=False)))
    loop.controller = controller
    return after(loop, 1)


def test_its_state_goes_on_through_a_reload_but_not_to_another_class():
    loop = loop_with(own("Counting"))
    after(loop, 100)
    assert reloaded(loop, own("Counting", 400)).request.p_kw == 1.01
    assert not reloaded(loop, own("Echo")).faults
    assert loop.controller.user_services[0].host.saved_state() == '{"calls": 1}'


def test_a_failed_service_stays_off_in_a_restored_controller():
    loop = loop_with(own("Failing", how="nan"))
    after(loop, 4)
    assert reloaded(loop, own("Failing", how="nan")).request.p_kw == 0


@pytest.mark.parametrize("entry", [own("Counting"), own("Failing", how="nan")])
def test_it_passes_to_another_process_as_a_long_replay_needs(entry):
    loop = loop_with(entry)
    after(loop, 2)
    assert after(pickle.loads(pickle.dumps(loop)), 1).request == after(loop, 1).request


def test_a_slow_service_and_a_state_that_cannot_be_kept_are_warned_of_once():
    loop, told, shown = loop_with(own("Slow")), [], {}
    warnings, services = ServiceWarnings(told.append, shown), loop.controller.user_services
    with patch("time.sleep"), patch("bessd.user_service.time") as clock:
        clock.perf_counter = count(0, 0.02).__next__
        for cycle in range(6):
            after(loop, 1)
            warnings.update(services, 0, 0.1)
            assert len(told) == (cycle >= 2)
        assert told == ["The service tests.api.laws:Slow is slow: it delayed a cycle by 20 ms."]
        clock.perf_counter = lambda: 0
        after(loop, 1)
    loop.controller.snapshot()
    warnings.update(services, 60, 0.1)
    assert list(shown.values()) == told[1:] and "JSON cannot hold the state" in told[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"class": "my_laws.Inertia"}, 'class: should be "module:Class"'),
        ({"class": ".laws:Echo"}, 'class: should be "module:Class"'),
        ({"class": "no.such:Thing"}, "Python finds no module no.such; install it"),
        ({"class": "tests.api.laws:Ecko"}, "tests.api.laws has no Ecko"),
        ({"class": "tests.api.laws:Other"}, "is no subclass of bessd.Service"),
        ({"class": "os:system"}, "is no subclass of bessd.Service"),
        ({"class": "tests.api.laws:Unfinished"}, "has no method respond"),
        ({"options": {"gain": 1}}, "does not take these options: .*'gain'"),
        ({"capacity_kw": 0, "capacity_kvar": 0}, "give capacity_kw or capacity_kvar"),
        ({"clas": "x"}, r"unknown key; did you mean class\?"),
    ],
)
def test_an_entry_that_cannot_run_is_refused_before_anything_is_called(changes, message):
    with pytest.raises(bessd.InputError, match=rf"^services\[0\].*{message}"):
        bessd.load_site(site_data({"services": [own("Echo") | changes]}))


def test_an_operator_reaches_the_daemon_without_the_module(tmp_path):
    entry = own("Echo") | {"class": "no.such:Thing"}
    path = write_site(tmp_path, {"services": [entry], "http.listen": "127.0.0.1:9200"})
    assert find_daemon(path, None)[0].url == "http://127.0.0.1:9200"
    with pytest.raises(bessd.InputError, match="finds no module"):
        bessd.load_site(path)


def test_the_site_files_folder_is_not_on_the_path(tmp_path):
    (tmp_path / "beside.py").write_text("raise SystemExit('imported')")
    entry = {"kind": "python", "class": "beside:Law", "capacity_kw": 1}
    (path := tmp_path / "site.yaml").write_text(json.dumps(site_data({"services": [entry]})))
    with pytest.raises(bessd.InputError, match="finds no module beside"):
        bessd.load_site(path)
    with (
        patch("sys.path", [str(tmp_path)]),
        pytest.raises(bessd.InputError, match="raised SystemE"),
    ):
        bessd.load_site(path)
