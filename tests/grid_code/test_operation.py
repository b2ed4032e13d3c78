"""The commands, and what the status, the metrics, the records and `check` show."""

import json

import pytest
from structlog.testing import capture_logs

from bessd.checks.settings import warnings_for
from bessd.control.plant.commands import Quantity
from bessd.control.readings import LinkStatus
from bessd.monitoring.events import EventLog
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.records.columns import RecordLayout
from tests.grid_code.sites import COS_PHI, LFSM, METER, Q_OF_U, GridCodeLoop, ramps
from tests.grid_code.test_ride_through import PLANT
from tests.in_process import bessd
from tests.services.harness import site_with, sold
from tests.support import write_site
from tests.web.conftest import serve, taken  # noqa: F401
from tests.web.live import BEARER, TOKEN, ask

MODES = {"reactive": {"modes": ["q_of_u", "cos_phi"], "default": "q_of_u"}}
ALL = LFSM | MODES | ramps(after_event=1) | {"ride_through": {}}


def events_at_a_site():
    """A dip, a frequency that hovers at the threshold, and then 50.6 Hz."""
    loop = GridCodeLoop(ALL, Q_OF_U, COS_PHI | {"direction": "inject"})
    loop.dispatch(100)
    loop.order(Quantity.Q_MODE, 2)
    grid = [(50, 1)] * 5 + [(50, 0.3)] + [(50, 1)] * 40 + [(50.21, 1), (50.19, 1)] * 5 + [(50.6, 1)]
    links = (LinkStatus("grid", True, None, 0),)
    return loop.site, [loop.cycle(*each)._replace(links=links) for each in grid]


@pytest.fixture
def server(serve):  # noqa: F811
    site, cycles = events_at_a_site()
    return serve(site=site, cycles=cycles)


@pytest.mark.parametrize(
    ("body", "answer", "values"),
    [
        ({"mode": "fixed"}, "Reactive mode: fixed.", {"q_mode": 0}),
        ({"cos_phi": 0.9}, "Power factor: 0.9, injecting Q.", {"cos_phi_set": 0.9}),
        (
            {"mode": "cos_phi", "cos_phi": 0.95, "direction": "absorb"},
            "Reactive mode: cos_phi. Power factor: 0.95, absorbing Q.",
            {"q_mode": 2, "cos_phi_set": -0.95},
        ),
    ],
)
def test_the_route_orders_only_what_it_is_given(server, body, answer, values):
    reply = ask(server.port, "/reactive", json.dumps(body | {"duration_s": 60}), BEARER)
    assert reply.json == {"accepted": answer}
    assert dict(taken(server)[0].schedules) == {key: ((60, x),) for key, x in values.items()}


def test_a_wrong_choice_is_refused_with_its_cause(server):
    for body, cause in (
        ({"mode": "cosphi", "duration_s": 1}, "none is named 'cosphi'; did you mean cos_phi?"),
        ({"mode": "fixed"}, "duration_s: required, but missing"),
        ({"cos_phi": -0.9, "duration_s": 1}, "cos_phi: should be greater than or equal to 0.7"),
        ({"direction": "absorb", "duration_s": 1}, "direction: it goes only with cos_phi"),
    ):
        reply = ask(server.port, "/reactive", json.dumps(body), BEARER)
        assert reply.status == 400 and cause in reply.json["error"]
    assert not server.commands


def test_the_command_line_chooses_a_mode_and_ends_the_choice(server, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    path = write_site(
        tmp_path, {"http.listen": f"127.0.0.1:{server.port}", "http.token_file": "token"}
    )
    assert bessd("dispatch", "-c", path, "--q-mode", "q_of_u", "--seconds", "60").returncode == 0
    assert bessd("dispatch", "-c", path, "--end-q-mode").returncode == 0
    assert [dict(command.schedules) for command in taken(server)] == [
        {"q_mode": ((60, 1),)},
        {"q_mode": (), "cos_phi_set": ()},
    ]
    assert "say how long" in bessd("dispatch", "-c", path, "--q-mode", "fixed").stderr
    assert (
        "--cos-phi: should"
        in bessd("dispatch", "-c", path, "--cos-phi", "2", "--seconds", "1").stderr
    )
    shown = bessd("status", "--url", server.url).stdout
    assert "reactive mode cos_phi, overfrequency" in shown and "Reactive mode: cos_phi" in shown


def test_the_status_the_log_the_metrics_and_the_records_show_the_mode_and_the_events():
    site, cycles = events_at_a_site()
    store, metrics, log = StatusStore(site), Metrics(site), EventLog()
    with capture_logs() as lines:
        for cycle in cycles:
            for observer in (store, metrics, log):
                observer.observe(cycle)
    status = store.status(cycles[-1])
    assert (status.reactive_mode, status.grid_code.events) == ("cos_phi", ["overfrequency"])
    assert status.verdict.headline == "Over-frequency response (LFSM-O) is under way"
    assert "LFSM adds -160 kW to the request." in status.verdict.detail
    assert "Voltage ride-through ended after 1 s." in [event.text for event in status.events]
    begun = [line["kind"] for line in lines if line["event"] == "grid event"]
    assert begun == ["ride_through", "overfrequency", "after_event"]

    def metric(name, **labels):
        return metrics.registry.get_sample_value(f"bessd_{name}", labels | {"site": site.name})

    assert [metric("reactive_mode", mode=name) for name in ("fixed", "cos_phi")] == [0, 1]
    for event, under_way in (("overfrequency", 1), ("ride_through", 0)):
        assert (metric("grid_event", event=event), metric("grid_events_total", event=event)) == (
            under_way,
            1,
        )
    assert metric("lfsm_watts") == pytest.approx(-160e3)

    layout = RecordLayout.of(site)
    names = layout.header.splitlines()[-1].split(",")
    dip, last = (dict(zip(names, layout.row(cycles[n]).split(","), strict=True)) for n in (5, -1))
    assert (dip["grid_events"], float(dip["grid_voltage_v"])) == ("ride_through", 0.3 * 20000)
    assert (last["reactive_mode"], last["lfsm_kw"]) == ("cos_phi", "-160.000")


SLOW_METER = {"modbus": {"host": "127.0.0.1", "port": 7000}, "refresh_s": 2}


@pytest.mark.parametrize(
    ("code", "services", "changes", "warning"),
    [
        (LFSM | {"rated_kw": 2000}, [], {}, "rated_kw is 2000, but the converters have only 1000"),
        (ramps(limit=0.1), [], {}, "a limit of zero is met only after 1000 s"),
        (ramps(dispatch=0.1), [], {}, "the rated power takes 1000 s"),
        (ramps(after_event=1), [], {}, "the after_event ramp never applies"),
        (LFSM | {"after_event_s": 600}, [], {}, "after_event_s has no effect"),
        (LFSM | ramps(dispatch=1, after_event=2), [], {}, "it slows no dispatch"),
        (ramps(restart=1), [], {"control.ramp_kw_per_s": 5}, "slower than the restart ramp of 10"),
        (
            LFSM,
            [],
            {
                "connection.meter": SLOW_METER,
                "grid.source": {"kind": "meter"} | METER["connection.meter"],
            },
            "LFSM may start 2.6 s late",
        ),
        ({"reactive": {}}, [Q_OF_U], {}, "q_of_u is not among grid_code.reactive.modes"),
        (MODES, [Q_OF_U | {"response_time_s": 3}, COS_PHI], {}, "of q_of_u is not used"),
        (
            {"reactive": {"modes": ["cos_phi"], "max_pct": 33}},
            [COS_PHI],
            {},
            "cos_phi needs 750 kvar at the rated power, but grid_code.reactive.max_pct allows 330",
        ),
        ({"reactive": {"max_pct": 80}}, [sold("fcr_ce", 520)], {}, "leaves 600 kW of the 650 kW"),
        ({"ride_through": {"above_pu": 1.1}}, [], PLANT, "end at 0.9 pu and ride_through.below_pu"),
        (
            {"reactive": {"modes": ["q_of_u"], "response_time_s": 0.1}},
            [Q_OF_U],
            {"grid.short_circuit_ratio": 3},
            "set grid_code.reactive.response_time_s to at least",
        ),
    ],
)
def test_check_warns_of_each_contradiction_and_of_nothing_else(code, services, changes, warning):
    changes = changes | {"grid_code": code, "control.margin_pct": 1}
    changes |= {"converter.coupling_reactance_ohm": 0.001}
    found = warnings_for(site_with(*services, period_ms=100, changes=changes))
    assert len(found) == 1 and warning in found[0], found
