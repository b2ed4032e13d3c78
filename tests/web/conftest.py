"""The real server in this process, showing recorded cycles, with a list in place of the loop."""

import socket
from contextlib import ExitStack, suppress
from functools import cache
from types import SimpleNamespace

import pytest

from bessd.cli import main
from bessd.config.links import Address
from bessd.control.plant.commands import CommandResult
from bessd.control.readings import LinkStatus
from bessd.daemon.command_handler import CommandHandler
from bessd.devices.equipment import Equipment
from bessd.monitoring.http import routes
from bessd.monitoring.metrics import Metrics
from bessd.monitoring.status.store import StatusStore
from bessd.records.audit.trail import AuditTrail
from bessd.scada.credentials import Credentials, CredentialStore, read_credentials
from bessd.scada.http.app import application
from bessd.scada.http.server import serving
from bessd.scada.token import digest
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.processes import wait_for
from tests.simulated_run import simulate
from tests.support import free_port, make_site, units
from tests.web.live import TOKEN, ask, event_loop_in_a_thread


@cache
def cycles_at_400_kw():
    return simulate(3).cycles


@cache
def cycles_of_four():
    """The second trips after 1 s."""
    return simulate(3, "block-2:converter_alarm@1", changes={"units": units(4)}).cycles


def cycles_of(count):
    """The four, over and over."""

    def grown(cycle):
        own = [cycle.decision.units[n % 4]._replace(name=f"block-{n + 1}") for n in range(count)]
        shared = [link for link in cycle.links if link.unit is None]
        pair = [link for link in cycle.links if link.unit == "block-1"]
        links = (*shared, *(link._replace(unit=unit.name) for unit in own for link in pair))
        return cycle._replace(decision=cycle.decision._replace(units=tuple(own)), links=links)

    return cycles_at_400_kw() if count == 1 else list(map(grown, cycles_of_four()))


def metered(seconds, *faults, count=1, **connection):
    """A site that regulates at a meter, and its cycles with 400 kW asked."""
    meter = {"modbus": {"host": "127.0.0.1", "port": 5022}}
    changes = {"connection": {"meter": meter, "regulate": True} | connection}
    loop = ClosedLoop(make_site(changes | ({"units": units(count)} if count > 1 else {})))
    scenario, cycles = scenario_from(faults).on(loop.site), []
    for tick in range(10 * seconds):
        loop.inject(scenario, tick / 10)
        cycles.append(loop.cycle(49.95)._replace(links=(LinkStatus("meter", True, None, 0),)))
    return loop.site, cycles


def _listens(port):
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
        return ask(port, "/healthz")


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr(routes, "STATUS_KEPT_S", 0)

    def start(
        token=TOKEN, name="reference", dry_run=False, count=1, cycles=None, site=None, folder=None
    ):
        site = site or make_site({"name": name} | ({"units": units(count)} if count > 1 else {}))
        cycles = cycles or cycles_of(count)
        it = SimpleNamespace(port=free_port(), now_s=cycles[-1].monotonic_s)
        it.url, it.commands = f"http://127.0.0.1:{it.port}", []
        it.store, metrics = (
            StatusStore(site, dry_run=dry_run, clock=lambda: it.now_s),
            Metrics(site),
        )
        for cycle in cycles:
            it.store.observe(cycle)
            metrics.observe(cycle)
        it.event_loop = stack.enter_context(event_loop_in_a_thread())
        equipment = Equipment(site, read_only=dry_run, submit=it.commands.append)  # never started

        def take(command):  # as the next step would
            it.commands.append(command)
            decision = cycles[-1].decision._replace(commands=(CommandResult(command),))
            it.event_loop.call_soon(handler.observe, cycles[-1]._replace(decision=decision))

        it.loop = SimpleNamespace(submit=take, equipment=equipment, refusal="")
        it.audit = AuditTrail(folder)
        handler = CommandHandler(it.event_loop, it.loop, it.store, it.audit)
        tokens = Credentials({digest(token): "operator"} if token else {}, {})
        it.credentials = CredentialStore(tokens)
        it.app = application(it.store, metrics.registry, it.credentials, handler.submit, it.audit)
        stack.enter_context(
            serving(it.app, Address("127.0.0.1", it.port), it.credentials, it.audit)
        )
        wait_for(lambda: _listens(it.port))
        if folder:  # which holds the files that the site names
            it.credentials.current = read_credentials(site, folder / "site.yaml")
        return it

    with ExitStack() as stack:
        yield start


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def bessd(monkeypatch, capsys):
    for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr("sys.argv", ["bessd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out, err=err)

    return run


def taken(server):
    """The commands that reached the loop, without their senders and times."""
    return [
        command._replace(sender="", at_s=None, party="", number=0) for command in server.commands
    ]
