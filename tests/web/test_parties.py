"""What the status, the metrics and the log say of the parties."""

import shlex
from math import inf

from structlog.testing import capture_logs

from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd.monitoring.party_events import PartyEvents
from bessd.monitoring.status.store import StatusStore
from bessd_sim.closed_loop import ClosedLoop
from tests.support import make_site
from tests.web.conftest import cycles_at_400_kw
from tests.web.test_connection import shown, value

DSO, EMS = ("iec104", "10.0.1.7"), ("iec104", "10.0.2.4")
ON_LOSS = {"after_s": 1, "import_limit_kw": 300}
PARTIES = [
    {
        "name": "dso <b>",
        "hosts": [DSO[1]],
        "may": ["limit", "pause"],
        "on_loss": ON_LOSS,
        "releasable": True,
    },
    {"name": "ems", "hosts": [EMS[1]], "may": ["dispatch"]},
    {"name": "trader", "token_file": "a", "may": ["dispatch", "award"]},
    {"name": "room", "token_file": "b", "may": ["operate"]},
]


def with_the_dso_lost(*more):
    loop = ClosedLoop(make_site({"parties": PARTIES, "services": []}))
    loop.epoch_s, links = 1_800_000_000, cycles_at_400_kw()[-1].links  # 2027-01-15 08:00:00 UTC
    for command in (
        order(Quantity.EXPORT_LIMIT, 200, inf, *DSO),
        *more,
        Command(Action.KEEP_ALIVE, *DSO),
        Command(Action.KEEP_ALIVE, *EMS, for_s=30),
        order(Quantity.P, 500, inf, *EMS),
        dispatch([Step(900, -100, None)], "10.0.3.1")._replace(party="trader"),
    ):
        loop.submit(command)
    return loop, [loop.cycle(50)._replace(links=links) for _ in range(21)]


def test_each_party_is_shown_with_its_link_and_its_orders():
    loop, cycles = with_the_dso_lost()
    status, text, _, scrape = shown(loop.site, cycles)
    assert [(p.name, p.connected, p.lost, len(p.orders)) for p in status.parties] == [
        ("dso <b>", False, True, 2),
        ("ems", True, False, 1),
        ("trader", None, False, 1),
        ("room", None, False, 0),
    ]
    assert status.verdict.level == "warning"
    assert "export of 200 kW, set by dso <b> from 10.0.1.7" in status.verdict.detail
    assert status.warnings == [
        "The party dso <b> is lost. Held: its limit on export and limit on import."
    ]
    for line in (
        "dso <b>: lost since 2027-01-15 08:00:01 UTC\n",
        "  Limit on export: 200 kW, by dso <b> from 10.0.1.7, held\n",
        "  Limit on import: 300 kW, as the fallback while dso <b> is lost, held\n",
        "ems: connected from 10.0.2.4\n",
        "by trader from 10.0.3.1, for 15 min more, until 2027-01-15 08:15:00 UTC (overruled)\n",
        "room: by HTTP; no orders\n",
    ):
        assert line in text
    assert [value(scrape, f'party_lost{{party="{name}"') for name in ("dso <b>", "ems")] == [1, 0]
    assert value(scrape, 'party_connected{party="ems"') == 1
    assert value(scrape, 'party_order_held{party="dso <b>",quantity="export_limit_kw"') == 1
    assert [value(scrape, f'party_order{{party="{name}"') for name in ("ems", "trader")] == [1, 0]


def test_a_loss_and_a_return_are_each_told_once():
    loop, cycles = with_the_dso_lost()
    loop.submit(Command(Action.KEEP_ALIVE, *DSO, for_s=5))
    events = PartyEvents(store := StatusStore(loop.site))
    with capture_logs() as logs:
        for cycle in [*cycles, loop.cycle(50), loop.cycle(50)]:
            events.observe(cycle)
    assert [(each["event"], each["party"]) for each in logs] == [
        ("party lost", "dso <b>"),
        ("party connected again", "dso <b>"),
    ]
    assert [event.level for event in store.event_list.events] == ["good", "warning"]


def test_the_advice_on_a_held_pause_names_the_party_and_a_token_that_may_release_it():
    loop, cycles = with_the_dso_lost(order(Quantity.PAUSE, 1, inf, *DSO))
    verdict = shown(loop.site, cycles)[0].verdict
    assert verdict.headline == "Not delivering: paused by dso <b> from 10.0.1.7"
    assert verdict.detail.startswith("The pause lasts until that party ends it.")
    words = shlex.split(verdict.remedy.split("`")[1])
    assert words[4:] == ["--release", "dso <b>", "--party", "room"]
    loop.submit(Command(Action.RELEASE, party=words[7], target=words[5]))
    assert [loop.cycle(50) for _ in range(30)][-1].decision.state == "serving"
