"""The live page in chromium."""

import re
import signal
import time

import pytest

from bessd.control.faults import Fault
from tests.processes import command, events, wait_for
from tests.web.browser import chromium, emulate
from tests.web.live import BEARER, TOKEN, ask, live_site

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

    def shows(self, id, words):
        wait_for(lambda: words in self.text(id) or time.sleep(0.1))

    def has_no_numbers(self):
        ids = ("frequency", "p", "q", "soc", "asked-p", "sent-p", "discharge")
        blank = {self.text(id) for id in ids} == {"\N{EN DASH}"}
        return blank and not self.run("return document.getElementById('sent')")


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

        sent = command("bessd", "dispatch", "-c", live.path, "--p-kw", -120, "--seconds", 600)
        assert sent.returncode == 0
        page.shows("detail", "Sending -120 kW")
        page.shows("services", "dispatch")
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
            lambda: re.fullmatch(r"Service resumes by itself in \d\d min.", page.text("detail"))
        )


def test_history_is_there_at_once_and_a_hung_loop_is_told(browser, server):
    for row in reversed(range(200)):
        server.board.history.appendleft(f"[{row / 2 - 100},50,0,0,0,0]")
    page = Page(browser, server.url)
    page.shows("headline", "Delivering what is asked")
    line = page.run("return document.querySelector('#p-chart .measured-line').getAttribute('d')")
    assert line.count("L") >= 200
    assert not page.run("return document.getElementById('dry-run').offsetHeight")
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
        assert page.run("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")
        colour = page.run("return getComputedStyle(document.body).backgroundColor")
        backgrounds.append(int(colour.removeprefix("rgb(").split(",")[0]))
    assert backgrounds[0] > 200 and backgrounds[1] < 50
