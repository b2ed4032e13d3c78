"""`bessd dispatch --test-meter`: the real command and server, before a plant on a fake clock."""

import sys

import pytest
import yaml

from bessd.cli import main, progress
from bessd.control.faults import Fault
from bessd.control.plant.commands import Action, Command, Quantity, order
from tests.connection.test_field_rows import FieldSite, changes_for
from tests.support import write_site
from tests.web.live import BEARER, TOKEN, ask
from tests.web.test_advice import OF_THE_METER, commands_in


class TestedSite:
    """Each look of the command at the status lets the plant run for five seconds."""

    __test__ = False

    def __init__(self, serve, monkeypatch, folder, *faults, dry_run=False, **connection):
        self.site, self._monkeypatch = FieldSite(720, *faults, **connection), monkeypatch
        self.site.run(3)
        self.server = serve(site=self.site.loop.site, cycles=[self.site.cycle], dry_run=dry_run)
        (folder / "token").write_text(TOKEN)
        http = {"http.listen": f"127.0.0.1:{self.server.port}", "http.token_file": "token"}
        self.path = write_site(folder, changes_for(720, **connection) | http)
        monkeypatch.setattr(progress, "time", self)

    def sleep(self, _=None, seconds=5, p_kw=None):
        while self.server.commands:
            self.site.loop.submit(self.server.commands.pop(0)._replace(at_s=None))
        self.site.run(seconds, p_kw)
        self.server.store.observe(self.site.cycle)
        self.server.now_s = self.site.cycle.monotonic_s

    def dispatch(self, *flags):
        self._monkeypatch.setattr(sys, "argv", ["bessd", "dispatch", "-c", str(self.path), *flags])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code


@pytest.fixture
def site_with(serve, monkeypatch, tmp_path):
    return lambda *faults, **more: TestedSite(serve, monkeypatch, tmp_path, *faults, **more)


@pytest.mark.parametrize(
    ("fault", "code", "words", "invert"),
    [
        ("meter_scale=1", 0, "P: the sign is right. The meter reads 1", []),
        ("meter_scale=10", 1, "reads 10 times the plant's step. Correct the CT ratio", []),
        ("meter_reversed", 1, "P: the sign is reversed", ["p_measured", "q_measured"]),
    ],
)
def test_the_command_prints_the_findings_and_settings(
    site_with, capsys, fault, code, words, invert
):
    plant = site_with(fault, "meter_delay_s=0.4", export_limit_kw=500, regulate=True)
    assert plant.dispatch("--test-meter") == code
    out, err = capsys.readouterr()
    assert words in out and "s to go" in err
    settings = yaml.safe_load(out.partition("For the site file:")[2])["connection"]["meter"]
    assert settings == {"invert": invert, "refresh_s": 1, "delay_s": pytest.approx(0.6, abs=0.2)}


@pytest.mark.parametrize(
    ("before", "words"),
    [
        (Command(Action.TEST_METER), "--cancel"),
        (order(Quantity.PAUSE, 1.0, 60), "while it is paused"),
        (None, "without --dry-run"),
    ],
)
def test_a_test_that_cannot_begin_is_refused_with_advice(site_with, before, words):
    plant = site_with(dry_run=not before)
    plant.server.commands += filter(None, [before])
    plant.sleep()
    reply = ask(plant.server.port, "/test-meter", b"", BEARER)
    assert (reply.status, plant.server.commands) == (409, [])
    assert words in reply.json["error"]


def test_a_site_with_no_meter_is_refused(server):
    reply = ask(server.port, "/test-meter", b"", BEARER)
    assert reply.status == 400 and "no connection.meter" in reply.json["error"]


CAUSES = {
    Fault.METER_WRAPPED: [
        "meter_wraps@0+55",
        "other_generation_kw=3000@0+5",
        "other_generation_kw=3500@5+50",
    ],
    Fault.METER_SUSPECT: ["meter_reversed@0+23"],
    Fault.METER_ELSEWHERE: ["meter_wrong_feeder@0+55"],
    Fault.METER_MISSCALED: ["meter_scale=10@0+55"],
    Fault.METER_REVERSED: ["meter_reversed@0+55"],
    Fault.METER_SLOW: ["meter_delay_s=3@0+55"],
}


@pytest.mark.parametrize("fault", OF_THE_METER)
def test_once_the_meter_is_put_right_the_advice_clears_its_fault(site_with, fault):
    plant = site_with(*CAUSES[fault])
    for p_kw in (200, 0, 200, 0, 200)[: 2 if fault is Fault.METER_SUSPECT else None]:
        plant.sleep(seconds=10, p_kw=p_kw)
    plant.sleep(seconds=8)
    status = ask(plant.server.port, "/status").json
    assert status["verdict"]["level"] != "good"
    (remedy,) = (each["remedy"] for each in status["faults"] if each["name"] == str(fault))
    (words,) = commands_in(remedy)
    assert plant.dispatch(*words[4:]) == 0
    plant.sleep()
    assert not plant.site.cycle.decision.faults
