"""A standby pair of real processes, on a network whose links can be cut."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from tests.processes import command, wait_for
from tests.support import program, units
from tests.system.network import lab
from tests.system.test_rerun import rerun

pytestmark = pytest.mark.system

LOW_FREQUENCY = ("--fault", "grid_frequency=49.95")  # the reference site's droop asks 400 kW
DISPATCH = {"steps": [{"duration_s": 600, "p_kw": 100}]}


@pytest.fixture
def site(tmp_path):
    with lab(tmp_path) as made:
        made.simulate(*LOW_FREQUENCY)
        yield made


def at_500_kw(site):
    """Start both at once, and return them with the time from which the plant gives 500 kW."""
    site.a.start(), site.b.start()
    active, standby = site.settled()
    assert active.ask("/dispatch", DISPATCH)[0] == 200
    wait_for(lambda: abs(site.writes()[-1].p_kw - 500) < 2)
    return active, standby, site.writes()[-1].monotonic_s


def order_of_writers(site, since_s):
    """A write that was under way may arrive late. Any more would be a second writer."""
    (turns,) = site.writers(since_s).turns.values()
    late = [turn for turn in turns[1:-1] if turn.writes == 1]
    assert len(late) <= 1
    names = [turn.client for turn in turns if turn not in late]
    return [name for name, before in zip(names, [None, *names], strict=False) if name != before]


def held(site, since_s, p_kw=500):
    return all(abs(write.p_kw - p_kw) < 14 for write in site.writes(since_s))


def test_a_kill_a_stop_and_a_switch_over_keep_the_output_and_the_orders(site):
    first, second, since_s = at_500_kw(site)
    assert first is site.a
    assert order_of_writers(site, 0) == [first.address]
    assert [second.ask(route)[0] for route in ("/healthz", "/readyz", "/activez")] == [
        200,
        503,
        503,
    ]
    code, refusal = second.ask("/cancel", {})
    assert code == 409
    assert "10.0.9.1" in refusal

    first.process.kill()
    second.wait_for_role("active")
    second.wait_for_warning("is lost")
    first.start()
    assert site.settled() == (second, first)  # no fail-back

    assert second.ask("/switch-over", {})[0] == 200
    assert site.settled() == (first, second)
    site.wait_for_writes(first, time.monotonic())

    first.process.terminate()
    assert first.process.wait(60) == 0
    site.wait_for_writes(second, time.monotonic())
    assert order_of_writers(site, since_s) == [first.address, second.address] * 2
    assert held(site, since_s)
    lines = map(json.loads, (second.folder / "state" / "audit.jsonl").read_text().splitlines())
    assert [x["role"] for x in lines if x["command"] == "role"] == ["active", "standby", "active"]

    second.process.terminate()
    assert second.process.wait(60) == 0
    assert site.writes()[-1].p_set_kw == 0
    for node in (first, second):  # each has been in control twice
        found = rerun(node.folder / "state")
        assert found["differing"] == 0 < found["cycles"]


@pytest.mark.parametrize("cut", [(), ("pair",)], ids=["linked", "link cut as it thaws"])
def test_a_frozen_node_is_replaced_and_checks_before_it_writes_again(site, cut):
    first, second, since_s = at_500_kw(site)
    first.process.send_signal(signal.SIGSTOP)
    site.wait_for_writes(second, since_s)
    first.cut(*cut)
    first.process.send_signal(signal.SIGCONT)
    first.wait_for_role("standby")
    site.wait_for_writes(second, time.monotonic(), count=40)
    assert order_of_writers(site, since_s) == [first.address, second.address]
    assert held(site, since_s)


def test_freezes_as_long_as_a_change_over_never_give_two_writers(site):
    _, _, since_s = at_500_kw(site)
    for frozen_s in (0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8):
        active, _ = site.settled()
        began_s = site.writes()[-1].monotonic_s
        active.process.send_signal(signal.SIGSTOP)
        time.sleep(frozen_s)
        active.process.send_signal(signal.SIGCONT)
        site.wait_for_writes(site.settled()[0], time.monotonic(), count=10)
        assert len(order_of_writers(site, began_s)) <= 2
    assert held(site, since_s)


def test_each_link_is_cut_alone_and_then_both(site):
    first, second, since_s = at_500_kw(site)
    first.cut("pair")
    for node in (first, second):
        node.wait_for_warning("is lost")
    site.wait_for_writes(first, time.monotonic())
    first.mend("pair")
    assert site.settled() == (first, second)

    second.cut("devices")
    first.wait_for_warning("does not reach the devices")
    second.mend("devices")
    assert site.settled() == (first, second)
    assert order_of_writers(site, since_s) == [first.address]

    first.cut("devices")
    site.wait_for_writes(second, since_s)
    first.mend("devices")
    assert site.settled() == (second, first)

    second.cut("devices", "pair")
    site.wait_for_writes(first, time.monotonic())
    second.wait_for_role("standby")
    second.mend("devices")
    second.wait_for_warning("It still writes")
    second.mend("pair")
    assert site.settled() == (first, second)
    assert order_of_writers(site, since_s) == [first.address, second.address, first.address]
    assert held(site, since_s)


def test_two_that_start_at_once_with_no_link_are_one_writer_and_the_other_is_stale(site):
    site.a.cut("pair")
    site.a.start(), site.b.start()
    for node in (site.a, site.b):
        node.wait_for_warning("is lost")
    wait_for(lambda: len(site.writes()) > 60)
    (address,) = order_of_writers(site, 0)
    active, standby = (site.a, site.b) if address == site.a.address else (site.b, site.a)
    assert "does not have" in active.ask("/dispatch", DISPATCH)[1]
    active.process.kill()
    standby.wait_for_warning("to be renewed")
    wait_for(lambda: abs(site.writes()[-1].p_kw - 400) < 2)


def test_two_releases_with_different_site_files_make_a_pair(site):
    later = site.folder / "later" / "bessd-99.0.dist-info"
    later.mkdir(parents=True)
    (later / "METADATA").write_text("Metadata-Version: 2.1\nName: bessd\nVersion: 99.0\n")
    # A later release says more, in its reports and in its snapshots.
    (later.parent / "sitecustomize.py").write_text(
        "import msgspec\n"
        "from bessd.control.plant.controller import Controller\n"
        "from bessd.daemon import checkpoint\n"
        "from bessd.daemon.pair import node\n"
        "node.encode = lambda r: msgspec.msgpack.encode(msgspec.structs.asdict(r) | {'new': 1})\n"
        "plain = checkpoint._ENCODER\n"
        "class Later:\n"
        "    def encode(self, snapshot): return plain.encode(snapshot | {'new': [1]})\n"
        "checkpoint._ENCODER = Later()\n"
    )
    site.b.write_site({"control.margin_pct": 2, "name": "renamed"})
    site.a.start()
    site.b.start(PYTHONPATH=os.pathsep.join([str(later.parent), *sys.path]))
    first, second = site.settled()
    site.a.wait_for_warning("differ under name and control")
    assert site.a.status["pair"]["partner_release"] == "99.0"
    assert first.ask("/dispatch", DISPATCH)[0] == 200
    wait_for(lambda: abs(site.writes()[-1].p_kw - 500) < 2)
    since_s = time.monotonic()
    assert first.ask("/switch-over", {})[0] == 200
    assert site.settled() == (second, first)
    second.process.kill()
    site.wait_for_writes(first, time.monotonic())
    assert held(site, since_s)


def test_keepalived_moves_the_address_with_the_role(site):
    first, second, _ = at_500_kw(site)
    program("curl")
    for node in (first, second):
        line = [sys.executable, "-m", "bessd", "init", "-c", node.path]
        line += ["--keepalived", "10.0.0.100/24", "--interface", "devices"]
        (config := node.folder / "keepalived.conf").write_bytes(subprocess.check_output(line))
        line = [program("keepalived"), "--dont-fork", "--log-console", "--vrrp", "-f", config]
        line += ["--pid", node.folder / "main.pid", "--vrrp_pid", node.folder / "vrrp.pid"]
        site.spawn(node.namespace, line, "keepalived")

    def holders():
        return [n for n in (first, second) if "10.0.0.100/" in n.namespace.ip("address show")]

    wait_for(lambda: holders() == [first])
    assert first.ask("/switch-over", {})[0] == 200
    wait_for(lambda: holders() == [second])
    second.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: holders() == [first])


def test_through_an_event_a_unit_is_added_and_the_pair_is_upgraded_switched_and_killed(tmp_path):
    """The droop asks for 80 % of three units, of which the site has three, and then four."""
    droop = {"kind": "frequency_droop", "kw_per_hz": 0.8 * 3 * 720 / 0.2}
    with lab(tmp_path, {"units": units(3), "services": [droop]}) as site:
        site.simulate("--fault", "grid_frequency=49.8", changes={"units": units(4)})
        site.a.start(), site.b.start()
        first, second = site.settled()
        wait_for(lambda: abs(first.status["converter"]["p_kw"] - 1728) < 5)
        since_s = time.monotonic()

        for node in (second, first):
            node.write_site({"units": units(4)})
            node.process.send_signal(signal.SIGHUP)
            wait_for(lambda node=node: len(node.status.get("units", ())) == 4)
        wait_for(lambda: (first.status["units"][3]["p_kw"] or 0) > 400)

        for node in (second, first):
            old = node.process
            node.start("--take-over")
            assert old.wait(60) == 0
            assert site.settled() == (first, second)

        assert first.ask("/switch-over", {})[0] == 200
        assert site.settled() == (second, first)
        site.wait_for_writes(second, time.monotonic(), count=100)
        second.process.kill()
        site.wait_for_writes(first, time.monotonic(), count=100)
        until_s = time.monotonic()
        first.process.terminate()
        first.process.wait(60)

        for turns in site.writers(since_s).turns.values():
            assert [turn.client for turn in turns] == [first.address, second.address, first.address]
    paths = [path for node in (first, second) for path in (node.folder / "state").glob("*.csv*")]
    rows = pd.concat(pd.read_csv(path, comment="#") for path in paths).sort_values("monotonic_s")
    rows = rows[rows.monotonic_s.between(since_s, until_s)]
    assert (abs(rows.p0_kw - 1728) < 1).all()
    assert (abs(rows.p_kw - rows.p0_kw) <= 0.02 * 3 * 720).all()
    assert rows.monotonic_s.diff().max() < 2  # the converters' timers


def test_the_demo_shows_a_switch_over_and_a_kill():
    done = command("bessd_sim", "demo", "--pair", "--seconds", 10)
    assert done.returncode == 0, done.stderr
    story = re.findall(r"node [AB] is (active|told|killed)", done.stdout)
    assert story == ["active", "told", "active", "killed", "active"]
    assert re.search(r"Changes of writer +2, .* in turn 0 times", done.stdout)
