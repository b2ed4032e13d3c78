"""Each piece of advice, run exactly as it is shown, against a real daemon and simulated devices."""

import ast
import asyncio
import re
import shlex
import sys

import pytest

from bessd.cli import main
from bessd.control.faults import Fault
from bessd.scada.http.client import Client
from tests.processes import events, wait_for
from tests.scada.frames import Iec104
from tests.support import ROOT, free_port, units
from tests.web.live import TOKEN, live_site

ANY_COMMAND = re.compile(r"bessd (init|check|probe|points|run|reload|status|dispatch|report)\b")
SHOWN_BY = ("control", "daemon", "devices", "monitoring", "scada")
LOW = "grid_frequency=49.9"  # 800 kW, so that a wrong sign shows
QUICK = "block-5:converter_powered_from_dc=0.2"  # seconds to power up
# These take a minute of the plant's time each, so test_meter_test.py runs them on a fake clock.
OF_THE_METER = [
    fault for fault in Fault if fault.name.startswith("METER_") and "dispatch" in fault.remedy
]
RUN_ELSEWHERE = [*OF_THE_METER]
RUN_ELSEWHERE += [Fault.RESTART_FILE_LOST, Fault.ORDERS_LOST]  # in tests/system/test_restart.py
RUN_ELSEWHERE += [Fault.SERVICE_FAILED]  # in tests/api/test_daemon.py


def texts_with_a_command():
    """Wherever an operator may read them: the daemon's strings, the page and the alerts."""
    paths = [path for name in SHOWN_BY for path in (ROOT / "bessd" / name).rglob("*")]
    for path in [*paths, *(ROOT / "config" / "prometheus").iterdir()]:
        texts = []
        if path.suffix == ".py":
            nodes = list(ast.walk(ast.parse(path.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            constants = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
            texts = [node.value for node in constants if isinstance(node.value, str)]
        elif path.suffix in (".js", ".html", ".yml"):
            texts = [line.partition("#")[0] for line in path.read_text().splitlines()]
        yield from (text.replace("`", "") for text in texts if ANY_COMMAND.search(text))


def commands_in(text):
    return [shlex.split(line) for line in re.findall(r"`([^`]*)`", text)]


class Operator:
    def __init__(self, live, monkeypatch):
        self.live, self.status, self._monkeypatch = live, Client(live.url).status, monkeypatch
        self.followed = []

    def run(self, *words):
        self._monkeypatch.setattr(sys, "argv", list(words))
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    def dispatch(self, *flags):
        assert self.run("bessd", "dispatch", "-c", str(self.live.path), *flags) == 0

    def follow(self, remedy):
        """The exit status of each command."""
        self.followed.append(remedy)
        return [self.run(*words) for words in commands_in(remedy)]

    def until(self, condition):
        return wait_for(lambda: (now := self.status()).links and condition(now) and now)

    def until_all_serve(self):
        """The simulated converters themselves must deliver."""
        plant = self.live.simulated.simulation.plant
        self.until(lambda now: all(unit.state == "serving" for unit in now.units))
        wait_for(lambda: all(unit.p_kw > 50 for unit in plant.units))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The advice must work from anywhere, for a path that a shell would split."""
    monkeypatch.chdir("/")
    (path := tmp_path / "Ann's $ite; 1").mkdir()
    return path


@pytest.mark.long
def test_every_remedy_with_a_command_cures_its_fault(folder, monkeypatch, capsys):
    def on_free_ports():
        return {device: {"modbus": {"port": free_port()}} for device in ("converter", "battery")}

    own = [unit | on_free_ports() for unit in units(9, u1={"name": "bay 1"})]
    own[4]["converter"]["powered_from_dc"] = True  # so it falls silent when its battery is off
    meter = {"modbus": {"host": "127.0.0.1", "port": free_port()}}
    changes = {"units": own, "connection.meter": meter, "control.period_ms": 200}
    with live_site(folder, changes) as live:
        operator, simulation = Operator(live, monkeypatch), live.simulated.simulation
        operator.until(lambda now: all(unit.state == "serving" for unit in now.units))
        causes = ("converter_trip", "bms_trip", "converter_reversed", "bms_current_reversed")
        live.play(LOW, *(f"{u['name']}:{cause}" for u, cause in zip(own, causes, strict=False)))
        bms_off = simulation.plant.units[4], "bms", False
        live.plant_loop.call_soon_threadsafe(simulation.switch, *bms_off)
        operator.dispatch("--pause", "--seconds", "600", "--unit", "block-6")
        operator.dispatch("--stop", "--unit", "block-7")
        operator.dispatch("--maintenance", "on", "--unit", "block-9")
        states = [*["faulted"] * 2, *["latched"] * 2, "faulted", "paused", "faulted", "serving"]
        states.append("maintenance")
        operator.until(lambda now: [unit.state for unit in now.units] == states)
        live.play(LOW, QUICK)  # the causes are removed, as each remedy first asks
        operator.until(lambda now: all("Tripped" in unit.reason for unit in now.units[:2]))

        now = operator.until(lambda now: "converter_silent" in now.units[4].faults)
        assert now.units[0].reason == "Tripped: the converter reports a fault or an alarm."
        assert [unit.name for unit in now.units if unit.stopped_by_command] == ["block-7"]
        for_units = [commands_in(unit.remedy) for unit in now.units[:7]]
        assert [words[4:] for words in for_units[0]] == [
            ["--reset", "--unit", "bay 1"],
            ["--start", "--unit", "bay 1"],
        ]
        for each in (now.verdict, *(fault for fault in now.faults if "`" in fault.remedy)):
            assert commands_in(each.remedy) in for_units
        for unit in (*now.units[:7], now.units[8]):
            assert set(operator.follow(unit.remedy)) == {0}, unit.name
        operator.until_all_serve()

        # A probe cures nothing by itself. It must show what the remedy promises.
        live.play(
            LOW, "block-2:converter_not_implemented", "block-3:bms_soc_reads=200", "meter_invalid"
        )
        invalid = {"converter_invalid", "battery_invalid", "meter_invalid"}
        now = operator.until(lambda now: invalid <= {fault.name for fault in now.faults})
        first, *alike = [fault.remedy for fault in now.faults if "bessd probe" in fault.remedy]
        assert all(commands_in(remedy) == commands_in(first) for remedy in alike)
        assert operator.follow(first) == [1]
        operator.followed += alike
        shown = capsys.readouterr().out
        assert re.search(r"block-2 converter: .*\n(  .*\n)*?  .*no AC voltage", shown)
        assert re.search(r"block-3 battery: .*\n(  .*\n)*?  soc_pct .* 200\n", shown)

    operator.followed += [fault.remedy for fault in RUN_ELSEWHERE]
    operator.followed.append("That party is lost. If it agrees, run `bessd dispatch --release`.")
    site = f" -c {shlex.quote(str(live.path))}"
    followed = re.sub(r" --unit [^`]*|`", "", "\n".join(operator.followed).replace(site, ""))
    assert [text for text in texts_with_a_command() if text not in followed] == []


def test_with_one_converter_the_advice_works_and_names_no_unit(folder, monkeypatch):
    with live_site(folder) as live:
        operator = Operator(live, monkeypatch)
        live.play(LOW, "converter_trip@0+0.5")
        now = operator.until(lambda now: "tripped" in now.verdict.headline)
        assert "by itself" not in now.verdict.detail
        operator.dispatch("--pause", "--seconds", "600")
        live.play(LOW)
        assert operator.follow(now.verdict.remedy) == [0, 0]
        paused = operator.until(lambda now: now.state == "paused")
        assert operator.follow(paused.verdict.remedy) == [0]
        operator.until_all_serve()
        assert "unit" not in (now.verdict.remedy + paused.verdict.remedy).replace(str(folder), "")


def test_a_lost_partys_pause_is_released_as_advised(folder, monkeypatch):
    (folder / "room").write_text(TOKEN[::-1])
    dso = {"name": "grid's", "hosts": ["127.0.0.1"], "may": ["pause"], "releasable": True}
    room = {"name": "room", "token_file": "room", "may": ["operate"]}
    iec104 = {"listen": f"127.0.0.1:{(port := free_port())}", "control": True}
    changes = {"parties": [dso | {"on_loss": {"after_s": 0}}, room], "scada.iec104": iec104}

    async def pause():
        master = await Iec104.connect(port=port)
        await master.ask(45, 2101, bytes([1]))
        master.writer.close()

    with live_site(folder, changes | {"http.token_file": None}) as live:
        operator = Operator(live, monkeypatch)
        live.play(LOW)
        wait_for(lambda: any(each["event"] == "serving IEC 104" for each in events(live.process)))
        asyncio.run(pause())
        now = operator.until(lambda now: "--release" in now.verdict.remedy)
        assert operator.follow(now.verdict.remedy) == [0]
        operator.until_all_serve()


def test_a_grid_source_that_is_silent_for_lack_of_dc_is_started(folder, monkeypatch):
    changes = {"converter.powered_from_dc": True, "grid.source": {"kind": "converter"}}
    with live_site(folder, changes) as live:
        operator, simulation = Operator(live, monkeypatch), live.simulated.simulation
        live.play(LOW, "converter_powered_from_dc=0.2")
        bms_off = simulation.plant.units[0], "bms", False
        live.plant_loop.call_soon_threadsafe(simulation.switch, *bms_off)
        now = operator.until(lambda now: "grid_silent" in now.units[0].faults)
        assert now.verdict.headline == "Not delivering: the battery is not connected"
        assert operator.follow(now.verdict.remedy) == [0]
        operator.until_all_serve()
