"""The live page in chromium."""

import re
import signal
import time

import pytest
from selenium.webdriver.common.by import By

from bessd.control.faults import Fault
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd.monitoring.status.model import OperationStatus
from tests.grid_code.test_operation import events_at_a_site
from tests.in_process import bessd
from tests.processes import events, wait_for
from tests.services.harness import site_with, sold
from tests.web.browser import chromium, emulate
from tests.web.conftest import cycles_at_400_kw, cycles_of, metered
from tests.web.live import BEARER, TOKEN, ask, live_site
from tests.web.test_chain import running
from tests.web.test_parties import with_the_dso_lost
from tests.web.test_trading import trading

# All in one script, as the page replaces its marks between any two calls.
PLANE = """
const set = document.querySelector("#plane .feasible"), sent = document.getElementById("sent");
const frame = document.getElementById("plane").getBoundingClientRect();
const asked = document.getElementById("asked").getBoundingClientRect();
const [x, y] = [sent.cx.baseVal.value, sent.cy.baseVal.value];
const feasible = (dx) => set.isPointInFill({x: x + dx, y});
return {
  on_the_edge: feasible(-2) && !feasible(2),
  asked_in_view: asked.left > sent.getBoundingClientRect().left && asked.right <= frame.right,
};
"""
ROWS = """
return [...document.querySelectorAll("#unit-rows details:not([hidden]) summary")].map(
  (row) => [...row.children].map((cell) => cell.textContent).filter(Boolean));
"""
WIDTHS = """
const width = (kind) => document.querySelector(`#plane .${kind}`).getBBox().width;
return width("feasible") / width("curve");
"""
FOCUSED_AND_IN_VIEW = """
const row = arguments[0].getBoundingClientRect();
const list = document.getElementById("unit-rows").getBoundingClientRect();
return document.activeElement === arguments[0]
  && row.top > list.top - 1 && row.bottom < list.bottom + 1;
"""
FITS = "const e = document.documentElement; return e.scrollWidth <= e.clientWidth"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


class Page:
    def __init__(self, browser, url):
        self.browser, self.run = browser, browser.execute_script
        browser.get("about:blank")
        browser.get_log("browser")
        emulate(browser, 1000, 700)
        browser.get(url)

    def text(self, id):
        return self.run("return document.getElementById(arguments[0]).innerText", id)

    def all(self):
        return self.run("return document.body.innerText")

    def rows(self):
        """The cells of each unit that is listed."""
        return self.run(ROWS)

    def shows(self, id, words):
        wait_for(lambda: words in self.text(id) or time.sleep(0.1))

    def has_no_numbers(self):
        ids = ("frequency", "p", "q", "soc", "asked-p", "sent-p", "discharge")
        blank = {self.text(id) for id in ids} == {"\N{EN DASH}"}
        return blank and not self.run("return document.getElementById('sent')")


@pytest.mark.long
def test_the_real_daemon_through_a_saturation_a_fault_and_a_lost_connection(browser, tmp_path):
    with live_site(tmp_path, {"name": "<b>x</b>"}) as live:
        live.play("grid_frequency=49")
        page = Page(browser, live.url)
        page.shows("headline", "Delivering, at the converter's limit on discharging")
        assert page.text("site") == "<b>x</b>" and browser.title.endswith("<b>x</b>")
        assert not page.run("return document.querySelector('b')")
        # 1 Hz at 8000 kW/Hz is asked; 680 kW less the margin of 1 % is sent.
        page.shows("points", "8000\t0\nSent\t673\t0\nMeasured\t673\t0")
        wait_for(lambda: page.run(PLANE) == {"on_the_edge": True, "asked_in_view": True})
        assert "off the scale" in page.run("return document.getElementById('plane').textContent")

        live.play("bms_offline")
        page.shows("headline", "Not delivering: no usable reply from the BMS")
        page.shows("advice", Fault.BATTERY_SILENT.remedy)
        page.shows("links", "down")
        live.play()
        page.shows("events", "battery_silent")
        page.shows("headline", "Delivering what is asked")

        sent = bessd("dispatch", "-c", live.path, "--p-kw", -120, "--seconds", 600)
        assert sent.returncode == 0
        page.shows("detail", "Sending -120 kW")
        page.shows("services", "dispatch")
        page.shows("orders", "Dispatch of P: -120 kW\nby http from 127.0.0.1")
        assert ask(live.port, "/readyz").status == 200
        assert not browser.get_log("browser")  # no script error, and nothing that the CSP refused

        live.process.send_signal(signal.SIGSTOP)  # as with a cut cable, no error ever arrives
        page.shows("headline", "No connection to bessd")
        assert page.has_no_numbers()
        live.process.send_signal(signal.SIGCONT)
        page.shows("headline", "Delivering")

        assert ask(live.port, "/pause", b'{"duration_s": 3600}', BEARER).status == 200
        page.shows("headline", "paused by command")
        live.process.terminate()
        assert live.process.wait() == 0
        page.shows("headline", "No connection to bessd")
        logged = [line["command"] for line in events(live.process) if line["event"] == "command"]
        assert logged == ["dispatch", "pause"]
        assert TOKEN not in live.process.log.read_text()

        live.daemon()  # the page finds it again, and the pause has outlived the restart
        page.shows("headline", "paused by command")
        wait_for(
            lambda: re.match(
                r"Service resumes by itself in \d\d min. Ordered -120 kW", page.text("detail")
            )
        )


def test_history_is_there_at_once_and_a_hung_loop_is_shown(browser, server):
    for row in reversed(range(200)):
        server.store.history.appendleft(f"[{row / 2 - 100},50,0,0,0,0]")
    page = Page(browser, server.url)
    page.shows("headline", "Delivering what is asked")
    line = page.run("return document.querySelector('#p-chart .measured-line').getAttribute('d')")
    assert line.count("L") >= 200
    assert not page.run("return document.getElementById('dry-run').offsetHeight")
    assert not re.search(r"(?i)unit|meter|connection|correction", page.all())
    server.now_s += 5
    page.shows("headline", "the control loop has stopped")
    assert page.has_no_numbers()


def test_a_dry_run_on_a_phone_in_light_and_dark(browser, serve):
    page = Page(browser, serve(dry_run=True, name="x" * 100).url)
    page.shows("headline", "Dry run")
    assert page.run("return document.getElementById('dry-run').offsetHeight")
    backgrounds = []
    for scheme in ("light", "dark"):
        emulate(browser, 320, 640, scheme)
        assert page.run(FITS)
        colour = page.run("return getComputedStyle(document.body).backgroundColor")
        backgrounds.append(int(colour.removeprefix("rgb(").split(",")[0]))
    assert backgrounds[0] > 200 and backgrounds[1] < 50


def test_a_plant_shows_the_set_of_the_units_in_service_and_a_row_opens(browser, serve):
    server = serve(count=4)
    page = Page(browser, server.url)
    page.shows("headline", "Delivering, with block-2 out of service")
    assert page.run(WIDTHS) == pytest.approx(0.75 * 0.99, abs=0.01)
    assert [row[:2] for row in page.rows()[:2]] == [
        ["block-1", "serving"],
        ["block-2", "faulted: converter_fault"],
    ]
    assert "4 of 4 up" in page.text("links")
    steps = ["close the contactor"]
    starting = OperationStatus(
        number=1, unit="block-2", action="start", state="running", steps=steps
    )
    server.store.operations["block-2"] = starting
    page.shows("operations", "A start of block-2 is under way: close the contactor")
    first, second, *_ = browser.find_elements(By.TAG_NAME, "summary")
    second.click()
    page.shows("unit-faults", "site.yaml --reset --unit block-2.")
    first.send_keys("\n")
    page.shows("unit-facts", "Sent\n133 kW")
    assert page.run("return document.querySelectorAll('[open]').length") == 1
    assert page.run("return document.querySelector('[open] .feasible').points.length") > 30
    server.now_s += 5
    page.shows("headline", "the control loop has stopped")
    assert page.rows()[0] == ["block-1", *"\N{EN DASH}" * 3] and not page.text("unit-facts")
    assert not browser.get_log("browser")


def test_200_units_take_little_space_and_those_in_trouble_come_first(browser, serve):
    page = Page(browser, serve(count=200).url)
    page.shows("unit-count", "150 serving · 50 faulted")
    assert [row[0] for row in page.rows()[:51]] == [f"block-{n}" for n in (*range(2, 200, 4), 1)]
    assert page.run("return document.body.scrollHeight") < 2000
    browser.find_element(By.ID, "unit-filter").send_keys("BLOCK-20")
    assert [row[0] for row in page.rows()] == ["block-20", "block-200"]
    emulate(browser, 320, 640)
    assert page.run(FITS)


def test_the_meter_stands_beside_the_request_and_a_limit_cuts_the_set(browser, serve):
    site, cycles = metered(12, export_limit_kw=300)
    page = Page(browser, serve(site=site, cycles=cycles).url)
    page.shows("headline", "Delivering, at the limit on export of 300 kW")
    assert re.search(r"Asked\t400\t.*Correction.*At the meter\t29\d\t", page.text("points"), re.S)
    assert page.text("limits").split() == ["Export", "300", "kW,", "binds"]
    assert page.run(PLANE)["on_the_edge"]
    assert page.run("return document.querySelector('#p-chart .meter-line').getAttribute('d')")


def test_the_chain_marks_the_stage_that_cuts_and_orders_show_their_steps(browser, serve):
    limit = order(Quantity.EXPORT_LIMIT, 200, float("inf"), "iec104", "10.0.1.7")
    schedule = dispatch([Step(25, 800, 0), Step(14400, -100, 0)])
    alive = Command(Action.KEEP_ALIVE, "iec104", "10.0.1.7", for_s=60)
    loop = running(site_with(sold("fcr_ce", 400)), schedule, limit)
    for _ in range(10):
        loop.submit(alive)
        cycle = loop.cycle(50)._replace(links=cycles_at_400_kw()[-1].links)
    page = Page(browser, serve(site=loop.site, cycles=[cycle]).url)
    page.shows("stage-baseline", "export of 200 kW, set by iec104")
    assert page.text("stage-orders").split() == ["Ordered", "800", "kW", "0", "kvar"]
    marked = page.run("return [...document.querySelectorAll('#stages > .limited')].map(e => e.id)")
    assert marked == ["stage-baseline"]
    assert page.run("return document.getElementById('summary').className") == "warning"
    assert not re.search("grid code|losses|4.0 h", page.all())
    steps = r"800 kW\n.*then -100 kW until .*\d:\d\d:\d\d\s+until .*\d:\d\d:\d\d\n"
    assert re.search(steps, page.text("orders")) and "while connected" in page.text("orders")
    emulate(browser, 320, 640)
    assert page.run(FITS)


def test_the_grid_code_shows_its_mode_and_its_event(browser, serve):
    site, cycles = events_at_a_site()
    page = Page(browser, serve(site=site, cycles=cycles).url)
    page.shows("grid-code", "Over-frequency response")
    shown = page.text("grid-code")
    assert "cos_phi" in shown and "0.800, injecting" in shown and "160 kW" in shown
    assert "LFSM-O" in page.text("stage-grid_code")


def test_each_party_has_a_card_in_which_its_name_stays_text(browser, serve):
    loop, cycles = with_the_dso_lost()
    page = Page(browser, serve(site=loop.site, cycles=cycles).url)
    page.shows("party-list", "dso <b>")
    cards = page.run(
        "return [...document.querySelectorAll('#party-list > li')].map(e => e.innerText)"
    )
    assert re.search(r"lost since .*200 kW\s+held\n.*300 kW\s+fallback\s+held", cards[0], re.S)
    assert re.search(r"connected from 10.0.2.4.*500 kW\s+while connected", cards[1], re.S)
    assert re.search(r"-100 kW\s+overruled\s+until ", cards[2]) and "No orders" in cards[3]
    emulate(browser, 320, 640)
    assert page.run(FITS)


@pytest.mark.parametrize("key", ["\n", ""])
def test_a_new_order_of_the_units_keeps_the_focus_and_its_row_in_view(browser, serve, key):
    cycles = cycles_of(60)
    server = serve(count=60, cycles=cycles)
    page = Page(browser, server.url)
    page.shows("unit-count", "15 faulted")
    row = browser.find_element(By.XPATH, "//summary[strong='block-58']")
    page.run("arguments[0].focus()", row)
    if key:
        row.send_keys(key)
        page.shows("unit-faults", "--reset --unit block-58")
    for cycle, first in ((cycles[5], "block-1"), (cycles[-1], "block-2")):  # far down, and back
        server.store.observe(cycle._replace(monotonic_s=server.now_s))
        wait_for(lambda first=first: page.rows()[0][0] == first)
        assert page.run(FOCUSED_AND_IN_VIEW, row)
    search = browser.find_element(By.ID, "unit-filter")
    for word in ("trip", "alarm"):
        search.clear()
        search.send_keys(word)
        assert [cells[0] for cells in page.rows()] == [f"block-{n}" for n in range(2, 60, 4)]


def test_the_page_shows_the_blocks_and_what_is_free_to_trade(browser, serve):
    page = Page(browser, serve(**trading()).url)
    wait_for(lambda: "Free to charge" in page.text("trading"))
    fcr, dc, discharge, _ = page.run(
        'return [...document.querySelectorAll("#trading li")].map((row) => row.textContent)'
    )
    assert re.fullmatch(r"fcruntil .*; next 600 kW, from .*400 kW", fcr)
    assert dc.endswith("not now") and discharge.endswith("500 kW, 190 kWh")
