"""Awards over HTTP, and what the status tells the trader."""

import json
import time
from datetime import UTC, datetime

import pytest
from pytest import approx

from bessd.cli.status_view import summary
from bessd.control.plant.commands import Action, Command
from bessd.control.readings import LinkStatus
from bessd.control.services.awards import Award
from bessd.monitoring.status.model import Status
from tests.services.harness import ServiceLoop
from tests.services.test_awards import offered
from tests.web.conftest import taken
from tests.web.live import BEARER, ask

HOUR_S = 3600


def trading():
    """FCR is in its block and has another to come. DC has none yet, and its charge is external."""
    loop = ServiceLoop(offered(), offered("gb_dc", 200, "dc", charge_management="external"))
    now_s = loop.epoch_s = round(time.time()) - 5
    blocks = ("fcr", -1, 1, 400.0), ("fcr", 5, 9, 600.0), ("dc", 5, 9, 100.0)
    awards = [Award(name, now_s + a * HOUR_S, now_s + b * HOUR_S, kw) for name, a, b, kw in blocks]
    loop.submit(Command(Action.AWARD, awards=tuple(awards)))
    links = (LinkStatus("grid", True, None, 0),)
    return {"site": loop.site, "cycles": [loop.cycle(50)._replace(links=links) for _ in range(5)]}


def block(from_h, to_h, capacity_kw=300, **changes):
    hour_s = time.time() // 1
    start, end = (datetime.fromtimestamp(hour_s + h * HOUR_S, UTC) for h in (from_h, to_h))
    times = {"start": start.isoformat(), "end": end.isoformat()}
    return {"service": "fcr", **times, "capacity_kw": capacity_kw} | changes


def post(server, *blocks):
    return ask(server.port, "/awards", json.dumps({"awards": blocks}), BEARER)


def test_awards_reach_the_loop_without_those_that_have_ended(serve):
    server = serve(**trading())
    answer = post(server, block(-8, -4), block(-1, 4), block(4, 8, 0)).json
    assert answer == {"accepted": "Awarded blocks: 1 of fcr, 1 not won; 1 had ended already."}
    ((first, second),) = (command.awards for command in taken(server))
    assert (first.end_s - first.start_s, first.capacity_kw) == (approx(5 * HOUR_S, abs=2), 300)
    assert second.capacity_kw == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": "2027-03-01T00:00"}, "awards[0].start: should have timezone info"),
        ({"end": "0001-01-01T00:00+14:00"}, "does not end after its start"),
        ({"end": "9999-12-31T23:59-14:00"}, "more than a year from now"),
        ({"capacity_kw": -1}, "awards[0].capacity_kw: should be greater than or equal to 0"),
        ({"capacity_kw": 601}, "which is 600"),
        ({"service": "FCR"}, "did you mean fcr?"),
    ],
)
def test_an_award_that_is_wrong_is_refused_with_its_cause(serve, changes, cause):
    server = serve(**trading())
    reply = post(server, block(1, 2) | changes)
    assert reply.status == 400 and cause in reply.json["error"] and not server.commands


def test_the_status_says_what_is_sold_and_what_is_free(serve):
    status = ask(serve(**trading()).port, "/status").json
    # Of 1000 kW, 1.25 * 400 are reserved. Of 400 kWh each way, 400 kW for 31.5 min are kept.
    free = {"discharge_kw": 500, "charge_kw": 500, "discharge_kwh": 190, "charge_kwh": 190}
    assert status["dispatchable"] == approx(free, rel=0.01)
    shown = [(s["name"], s["capacity_kw"], s["advised_baseline_kw"]) for s in status["services"]]
    assert shown == [("fcr", 400, None), ("dc", 0, 0)]
    blocks = [(award["service"], award["capacity_kw"]) for award in status["awards"]]
    assert blocks == [("dc", 100), ("fcr", 400), ("fcr", 600)]
    text = summary(Status(**status)).plain
    assert "500 kW, 190 kWh discharging" in text and "fcr: 400 kW until" in text
