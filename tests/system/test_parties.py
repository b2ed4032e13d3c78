"""Four companies command the German example site, while links fail and the daemon is killed."""

import json
import ssl
import threading
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from urllib.error import HTTPError

import c104
import pytest
import yaml
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests.certificates import write_certificate
from tests.processes import station, wait_for
from tests.scada.control_centre import ControlCentre
from tests.support import ROOT, free_port

pytestmark = pytest.mark.system

MAIN, BACKUP, TSO = "127.0.1.7", "127.0.1.8", "127.0.2.4"
TOKEN = "the-token-of-the-trader"


def german_site(folder):
    site = yaml.safe_load((ROOT / "config" / "sites" / "german.yaml").read_text())
    devices = site["converter"], site["battery"], site["connection"]["meter"]
    ports = set()
    while len(ports) < 6:
        ports.add(free_port())
    for link in (site["grid"]["source"], *(device["modbus"] for device in devices)):
        link["port"] = ports.pop()
    site["scada"]["iec104"] |= {"listen": f"127.0.0.1:{ports.pop()}", "time_tags": True}
    site["http"] = {"listen": f"127.0.0.1:{ports.pop()}", "tls": write_certificate(folder)}
    dso = {"name": "dso", "hosts": [MAIN, BACKUP], "may": ["limit", "reactive", "pause"]}
    site["parties"] = [
        dso | {"on_loss": {"after_s": 5}},
        {"name": "tso", "hosts": [TSO], "may": ["afrr"]},
        {"name": "trader", "token_file": "trader.token", "may": ["dispatch"]},
    ]
    (folder / "trader.token").write_text(TOKEN)
    return site


class Trader:
    def __init__(self, site, folder):
        context = ssl.create_default_context(cafile=folder / "ca.pem")
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        self._open = urllib.request.build_opener(*handlers).open
        self._url = f"https://{site['http']['listen']}"

    def ask(self, route, **body):
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        data = json.dumps(body).encode() if body else None
        with self._open(urllib.request.Request(self._url + route, data, headers)) as answer:
            return json.load(answer)

    def dispatch(self, p_kw):
        self.ask("/dispatch", steps=[{"duration_s": 900, "p_kw": p_kw}])

    def orders(self):
        return {(o["party"], o["quantity"]): o["value"] for o in self.ask("/status")["orders"]}


@contextmanager
def repeating(action, every_s):
    def repeat():
        while not done.is_set():
            action()
            done.wait(every_s)

    done, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Meter:
    """The simulated meter, read by another library than bessd's."""

    def __init__(self, site):
        port = site["connection"]["meter"]["modbus"]["port"]
        self.device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port, timeout=20)
        self.device.scan()
        self._model, self.samples = self.device.model_list[-1], []
        self.sample()

    def sample(self):
        self._model.read()
        self.samples.append((self._model.W.cvalue / 1000, self._model.VAR.cvalue / 1000))

    def reaches(self, low_kw, high_kw, q_kvar=500):
        """The number of the first sample that does."""

        def is_there():
            p_now_kw, q_now_kvar = self.samples[-1]
            return low_kw <= p_now_kw <= high_kw and q_now_kvar == approx(q_kvar, abs=50)

        wait_for(is_there)
        return len(self.samples) - 1

    def most_kw(self, first):
        return max(p_kw for p_kw, _ in self.samples[first:])


def now(value):
    return c104.ShortCmd(value, recorded_at=datetime.now(UTC)), "C_SE_TC_1"


def test_no_order_is_undone_the_limit_holds_and_the_trail_tells_it(tmp_path):
    site = german_site(tmp_path)
    port, trail = int(site["scada"]["iec104"]["listen"].split(":")[1]), tmp_path / "state"
    trader = Trader(site, tmp_path)

    def story():
        lines = map(json.loads, (trail / "audit.jsonl").read_text().split("\n")[:-1])
        return [(x["party"], x["sender"], x["command"], x["result"]) for x in lines]

    with station(tmp_path) as plant, ExitStack() as stack:
        plant.path.write_text(yaml.safe_dump(site))
        plant.simulator()
        daemon, meter = plant.daemon(), Meter(site)
        stack.callback(meter.device.close)
        stack.enter_context(repeating(meter.sample, 0.05))

        def centre(host, **options):
            return stack.enter_context(ControlCentre(port, host, **options))

        main, backup, tso = centre(MAIN), centre(BACKUP, started=False), centre(TSO)
        assert main.send(2002, *now(500.0))
        trader.dispatch(400)
        with repeating(lambda: tso.send(2005, 1800.0), 1):
            meter.reaches(2150, 2250)

            assert main.send(2006, *now(30.0), select=True)
            limited = meter.reaches(1350, 1500)
            trader.dispatch(600)
            with pytest.raises(HTTPError, match="403"):
                trader.ask("/limit", duration_s=60, export_limit_kw=5000)
            with ControlCentre(port, TSO) as other:
                assert not other.send(2003, 5000.0)

            main.relay.is_cut = True
            backup.start()
            wait_for(lambda: backup.shown(3006) == 30 and backup.shown(3002) == 500)
            assert backup.send(2006, *now(20.0))
            tightened = meter.reaches(850, 1000)

            before = len(story())
            backup.close()  # bessd finds the other link dead only after t1
            wait_for(lambda: ("dso", "party_lost") in [line[::2] for line in story()[before:]])
            held = {("dso", "q_set_kvar"): 500, ("dso", "export_limit_kw"): 1000}
            held |= {("trader", "p_set_kw"): 600}
            assert trader.orders() == held | {("tso", "afrr_kw"): 1800}

        daemon.kill()
        main.close(), tso.close()
        meter.reaches(-100, 100, q_kvar=0)
        daemon, tso = plant.daemon(), centre(TSO)
        wait_for(lambda: tso.shown(3003) == 1000)
        assert trader.orders() == held
        with repeating(lambda: tso.send(2005, 1800.0), 1):
            meter.reaches(850, 1000)
            main = centre(MAIN)
            wait_for(lambda: main.shown(3006) == 20)
            assert meter.most_kw(limited) <= 1500 and meter.most_kw(tightened) <= 1000
            assert main.send(2006, *now(100.0))
            meter.reaches(2350, 2450)
        daemon.terminate()
        assert daemon.wait(30) == 0

    # How often a party counts as lost depends on how quickly it connects after each start.
    told = [line for line in story() if not line[2].startswith("party_")]
    afrr, started = ("tso", TSO, "afrr_kw", "accepted"), ("", "", "started", "done")
    restart = told.index(started, 1)
    assert afrr in told[:restart] and afrr in told[restart:]
    others = [line for line in told if line != afrr]
    assert [(party, command, result) for party, _, command, result in others] == [
        ("", "started", "done"),
        ("dso", "q_set_kvar", "accepted"),
        ("trader", "dispatch", "accepted"),
        ("dso", "export_limit_kw", "accepted"),
        ("trader", "dispatch", "accepted"),
        ("trader", "limit", "refused"),
        ("tso", "export_limit_kw", "refused"),
        ("dso", "export_limit_kw", "accepted"),
        ("", "started", "done"),
        ("dso", "export_limit_kw", "accepted"),
        ("", "stopped", "done"),
    ]
    limits = [x[1] for x in told if x[2:] == ("export_limit_kw", "accepted")]
    assert limits == [MAIN, BACKUP, MAIN] and TOKEN not in (trail / "audit.jsonl").read_text()
