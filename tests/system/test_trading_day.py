"""The German site on the real daemon: awards, a schedule, a curtailment, a trip and a kill.

The evidence is then read from a copy of the state directory, and held against the simulated plant.
"""

import asyncio
import json
import shutil
import signal
import time
from bisect import bisect_right
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
import yaml
from pytest import approx

from bessd.config.site import load_site
from bessd.monitoring.logs import silence_pymodbus
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.local_copy import local_copy
from bessd_sim.servers.site import SimulatedSite
from tests.processes import Station, command, wait_for
from tests.scada.frames import DONE, Iec104
from tests.support import ROOT
from tests.web.live import TOKEN, event_loop_in_a_thread

pytestmark = pytest.mark.system

GERMAN = ROOT / "config" / "sites" / "german.yaml"
LOW_GRID = "grid_frequency=49.9"  # FCR gives half of its capacity
EXPORT_LIMIT, DSO = 2003, "127.0.0.2"
SCHEDULE_KW, CURTAILED_KW, LASTS_S = 1200, 150, 5.0
SILENT_S = 1.0  # with no write for so long, nobody controls the converter
EDGE_S = 0.7  # the two counts may differ by so much at each start and end of a loss


def iso(wall_s):
    return datetime.fromtimestamp(wall_s, UTC).isoformat()


def trading_site(folder):
    data = yaml.safe_load(GERMAN.read_text())
    services = [entry | {"awarded": True} for entry in data["services"]]
    trader = {"name": "trader", "token_file": str(folder / "trader"), "may": ["dispatch", "award"]}
    changes = {"services": services, "parties": [*data["parties"], trader]}
    # In blocks of seconds, a meter that is a second late would blur the energy of each.
    changes["connection"] = {"meter": {"refresh_s": 0.1}}
    changes["http"] = {"token_file": str(folder / "operator")}
    for name in ("trader", "operator"):
        (folder / name).write_text(TOKEN + name)
    site = Station(folder)
    site.path = folder / "german.yaml"
    site.changes["http.listen"] = str(local_copy(GERMAN, site.path, changes).http.listen)
    return site


async def watch(simulated, samples):
    """The true power at the connection point, and when the converter was last written."""
    simulation, requests = simulated.simulation, simulated.server_of("converter").requests
    writes, written_s = 0, 0.0
    while True:
        simulation.catch_up()
        count = sum(n for (_, function), n in requests.items() if function in (6, 16))
        writes, written_s = count, time.time() if count > writes else written_s
        samples.append((time.time(), simulation.plant.at_connection.real, written_s))
        await asyncio.sleep(0.02)


def play_the_day(site, simulated, on_plant, samples):
    """Returns a moment in the midst of each event."""
    at_s, settings = {}, load_site(site.path)

    def dispatch(*flags):
        done = command("bessd", "dispatch", "-c", site.path, *flags)
        assert done.returncode == 0, done.stderr

    def inject(*faults):
        async def play():
            simulated.simulation.play(None, scenario_from([LOW_GRID, *faults]))

        on_plant(play())

    def holds(name, p_kw, for_s=LASTS_S):
        wait_for(lambda: abs(samples[-1][1] - p_kw) < 100)
        at_s[name] = time.time() + for_s / 2
        time.sleep(for_s)

    inject()
    daemon = site.daemon()
    site.wait_until("state:serving")
    # The first block is known only once the command is in, so it is sold from further on.
    start_s = at_s["start"] = round(time.time() + 10)
    (awards := site.folder / "awards.csv").write_text(
        "Product;From;To;Awarded [MW]\n"
        f"FCR_CE;{iso(start_s)};{iso(start_s + 4)};0,6\n"
        f"FCR_CE;{iso(start_s + 4)};{iso(start_s + 3600)};1\n"
        f"aFRR;{iso(start_s)};{iso(start_s + 3600)};0\n"
    )
    dispatch("--party", "trader", "--awards", awards)
    (schedule := site.folder / "schedule.csv").write_text(
        f"start,end,p_kw\n{iso(start_s + 6)},{iso(start_s + 3600)},{SCHEDULE_KW}\n"
    )
    dispatch("--party", "trader", "--schedule", schedule)
    holds("schedule", 500 + SCHEDULE_KW, 2.0)

    dso = on_plant(Iec104.connect(port=settings.scada.iec104.listen.port, host=DSO))
    assert on_plant(dso.set(EXPORT_LIMIT, CURTAILED_KW)) == DONE
    holds("curtailment", CURTAILED_KW - 50)
    assert on_plant(dso.set(EXPORT_LIMIT, 1e6)) == DONE
    holds("lifted", 500 + SCHEDULE_KW, 1.0)

    inject("converter_trip")
    holds("trip", 0)
    inject()
    dispatch("--reset")
    dispatch("--start")
    holds("reset", 500 + SCHEDULE_KW, 2.0)

    daemon.kill()
    daemon.wait()
    holds("kill", 0, 3.0)
    daemon = site.daemon()
    holds("restart", 500 + SCHEDULE_KW, 3.0)
    at_s["end"] = time.time() - 0.5
    daemon.send_signal(signal.SIGTERM)
    assert daemon.wait(60) == 0
    return at_s


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    silence_pymodbus()
    site, samples = trading_site(tmp_path_factory.mktemp("site")), []
    simulated = SimulatedSite(load_site(site.path), 50, rate_fps=20)
    with event_loop_in_a_thread() as event_loop:

        def on_plant(coroutine):
            return asyncio.run_coroutine_threadsafe(coroutine, event_loop).result(60)

        on_plant(simulated.__aenter__())
        watching = asyncio.run_coroutine_threadsafe(watch(simulated, samples), event_loop)
        try:
            at_s = play_the_day(site, simulated, on_plant, samples)
        finally:
            site.close()
            watching.cancel()
            on_plant(simulated.__aexit__())
    state = shutil.copytree(site.folder / "state", tmp_path_factory.mktemp("copy") / "state")
    site.path.unlink()
    return SimpleNamespace(state=state, at_s=at_s, samples=samples)


def answer(*arguments):
    done = command("bessd", *arguments)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("schedule", ["1200 kW", "trader"]),
        ("curtailment", ["150 kW", "export", "dso"]),
        ("trip", ["converter_fault"]),
        ("kill", ["not running"]),
    ],
)
def test_explain_names_the_cause_of_each_event(day, event, words):
    text = answer("explain", day.state, iso(day.at_s[event]))
    assert [word for word in words if word not in text] == [], text


def counted(samples, start_s, end_s, asked_kw):
    """The seconds in which the plant did not give FCR's response, and the energy that it gave."""
    lost_s = given_kws = 0.0
    first, last = (bisect_right(samples, (at_s,)) for at_s in (start_s, end_s))
    for index in range(first, last):
        (now_s, p_kw, written_s), dt_s = samples[index], samples[index + 1][0] - samples[index][0]
        controlled = now_s - written_s < SILENT_S
        lost_s += dt_s * (not controlled or p_kw < 0.8 * asked_kw)
        given_kws += dt_s * controlled * min(max(p_kw, 0), asked_kw)
    return lost_s, given_kws / 3600


def test_the_statement_agrees_with_what_the_simulated_plant_gave(day):
    start_s, end_s = day.at_s["start"], day.at_s["end"]
    found = json.loads(answer("statement", day.state, "--end", iso(end_s), "--json"))
    first, second = found["blocks"]
    assert [block["capacity_kw"] for block in (first, second)] == [600, 1000]
    for block, span_s, edges in ((first, (0, 4), 2), (second, (4, end_s - start_s), 6)):
        asked_kw = block["capacity_kw"] / 2
        lost_s, given_kwh = counted(day.samples, *(start_s + s for s in span_s), asked_kw)
        assert block["lost_s"] == approx(lost_s, abs=edges * EDGE_S)
        assert block["discharged_kwh"] == approx(given_kwh, abs=edges * EDGE_S * asked_kw / 3600)
    for event, words in (("curtailment", "dso"), ("trip", "converter"), ("kill", "not running")):
        own_s = sum(each["seconds"] for each in second["lost"] if words in each["cause"])
        assert own_s >= LASTS_S - 1, (event, second["lost"])


def test_no_cycle_differs_in_a_rerun(day):
    found = json.loads(answer("rerun", day.state, "--json"))
    assert found["differing"] == 0 and found["notes"] == []
    (gap,) = found["gaps"]
    gap_s = [datetime.fromisoformat(gap[side]).timestamp() for side in ("start", "end")]
    assert gap_s[0] < day.at_s["kill"] < gap_s[1]
    assert found["cycles"] > 200
    assert datetime.fromisoformat(found["start"]).timestamp() < day.at_s["start"]
    assert datetime.fromisoformat(found["end"]).timestamp() > day.at_s["end"]
