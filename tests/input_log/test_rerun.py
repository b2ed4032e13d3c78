import json
import math
import random
import shutil

import pytest
import typer
from pytest import approx
from typer.testing import CliRunner

from bessd.analysis.rerun import Rerun, find_log
from bessd.cli.rerun import rerun
from bessd.config.site import load_site
from bessd.config.stored import restored_site, stored_site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Action, Command, Step, dispatch
from bessd.control.plant.controller import PlantController
from bessd.control.services import continental
from bessd.control.services.awards import Award
from bessd.errors import InputError
from bessd.records.input_log import writer
from bessd.records.input_log.file import LogReader
from bessd.records.input_log.writer import InputLog
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.native.trace import bits
from tests.simulated_run import MAPS
from tests.support import ROOT, pause, units, write_site

EPOCH_S = 1_800_000_000.0
FCR = {"kind": "fcr_ce", "name": "fcr", "capacity_kw": 600, "awarded": True}
FCR |= {"endurance_min": 5, "margin_min": 1}
SITE = {"services": [FCR], "units": units(2), "control.method": "optimizer"}


class LoggedLoop(ClosedLoop):
    """It flushes every 20 cycles, as the writer's thread would."""

    def __init__(self, folder, changes=None, max_bytes=1e9):
        super().__init__(load_site(write_site(folder, SITE | (changes or {}))))
        self.folder, self.log, self.epoch_s = folder, InputLog(folder, max_bytes), EPOCH_S
        self.noise, self.fed = random.Random(1), []
        self.submit(Command(Action.AWARD, awards=(Award("fcr", EPOCH_S, EPOCH_S + 1e4, 400.0),)))

    def run(self, cycles, flush=True):
        for _ in range(cycles):
            inputs = self.read(49.9 + self.noise.gauss(0, 0.01), 1.0)
            self.log.before_step(self.controller, inputs)
            self.advance(decision := self.controller.step(inputs))
            self.log.observe(Cycle(inputs.wall_s, inputs.time_s, decision, 0.0))
            self.fed.append(inputs)
            if flush and not self.cycles % 20:
                self.log.flush()
        return self

    def reload(self, changes):
        old = self.controller
        self.controller = PlantController(load_site(write_site(self.folder, SITE | changes)))
        self.controller.reload(old.snapshot())

    def restart(self, away_cycles):
        saved = json.loads(json.dumps(self.controller.snapshot(retained_only=True)))
        for _ in range(away_cycles):
            self.advance(None)
        self.controller, self.log = PlantController(self.site), InputLog(self.folder, 1e9)
        self.controller.resume(saved, away_cycles * self.period_s)


def result_of(folder, site=None):
    work = Rerun(site and load_site(site))
    list(work.run(find_log(folder)))
    return work.result


def command(*arguments):
    app = typer.Typer()
    app.command()(rerun)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def logged_inputs(folder):
    for path in find_log(folder):
        with path.open("rb") as file:
            yield from (cycle.inputs for cycle in LogReader(file, path).cycles())


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Commands, a silent device, a reload, and a kill that loses the last ten cycles."""
    loop = LoggedLoop(tmp_path_factory.mktemp("day")).run(30)
    loop.submit(dispatch([Step(2.0, 150.0, None), Step(60.0, None, -20.0)], "10.0.0.1"))
    loop.submit(pause(1.0, "block-1"))
    loop.inject(scenario_from(["block-2:bms_silent"]).on(loop.site))
    loop.run(30).inject(scenario_from([]))
    loop.reload({"control.ramp_kw_per_s": 50})
    loop.run(50).restart(away_cycles=30)
    del loop.fed[100:]
    loop.run(40).log.close()
    return loop


def test_the_log_holds_every_bit_of_the_inputs(day):
    assert bits(list(logged_inputs(day.folder))) == bits(day.fed)


def test_it_runs_again_to_the_same_decisions_across_a_reload_and_a_restart(day):
    found = json.loads(command(day.folder, "--json").stdout)
    assert (found["cycles"], found["differing"], found["files"]) == (140, 0, 3)
    assert found["gaps"] == [
        {
            "start": "2027-01-15T08:00:09.900Z",
            "end": "2027-01-15T08:00:14.000Z",
            "cause": "bessd was stopped, or was not in control",
        }
    ]


@pytest.mark.stand_ins
def test_a_controller_that_is_changed_in_the_last_bit_is_caught(day, monkeypatch):
    droop = continental.droop
    monkeypatch.setattr(continental, "droop", lambda *a: math.nextafter(droop(*a), math.inf))
    answer = command(day.folder)
    # In the first cycle after each of the two starts, no unit serves yet.
    assert answer.exit_code == 1 and "138 of them came out otherwise than on site" in answer.stdout


def test_another_site_file_shows_where_it_would_have_decided_otherwise(tmp_path):
    loop = LoggedLoop(tmp_path).run(40)
    loop.submit(dispatch([Step(1.0, 300.0, None)]))
    loop.run(40).log.close()
    (other := tmp_path / "other").mkdir()
    unrelated = write_site(other, SITE | {"name": "renamed", "records.max_mb": 5})
    assert result_of(tmp_path, unrelated).differing == 0
    limited = write_site(other, SITE | {"connection.export_limit_kw": 650})
    found = json.loads(command(tmp_path, "-c", limited, "--json").stdout)
    # 400 kW of FCR keep 500 of the 650 kW, which leaves half of the dispatch.
    (difference,) = found["differences"]
    assert (difference["start"], found["differing"]) == ("2027-01-15T08:00:04.000Z", 10)
    assert difference["stored"]["p_kw"] - difference["other"]["p_kw"] == approx(150, abs=0.1)
    assert "650 kW" in difference["other"]["causes"][0]


def test_a_file_that_is_cut_anywhere_gives_its_whole_frames(day, tmp_path):
    first = find_log(day.folder)[0]
    data, cut, counts = first.read_bytes(), tmp_path / first.name, []
    for size in [*range(0, len(data), len(data) // 40), len(data) - 1, len(data)]:
        cut.write_bytes(data[:size] + bytes(size % 3 * 500))  # a power loss may leave zeros
        with cut.open("rb") as file:
            reader = LogReader(file, cut)
            inputs = [cycle.inputs for cycle in reader.cycles()] if reader.header else []
        assert bits(inputs) == bits(day.fed[: len(inputs)])
        counts.append(len(inputs))
    assert counts == sorted(counts) and set(counts) == {0, 20, 40, 60}


def test_after_damage_it_says_so_and_goes_on_at_the_next_snapshot(day, tmp_path):
    folder = shutil.copytree(day.folder / "inputs", tmp_path / "inputs")
    first = find_log(folder)[0]
    data = bytearray(first.read_bytes())
    data[-100] ^= 1
    first.write_bytes(data)
    result = result_of(folder)
    assert (result.cycles, result.differing) == (120, 0)
    assert result.gaps[0][:2] == approx((EPOCH_S + 3.9, EPOCH_S + 6), abs=1e-3)
    assert f"{first.name} is cut short or damaged" in result.gaps[0].cause


def test_a_writer_that_stalls_costs_a_gap_and_the_log_then_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_QUEUED_CYCLES", 30)
    LoggedLoop(tmp_path).run(50, flush=False).run(70).log.close()
    result = result_of(tmp_path)
    assert (result.cycles, result.differing) == (30 + 19, 0)
    assert [gap.cause for gap in result.gaps] == ["71 cycles are missing from the log"]


def test_the_time_as_a_standby_is_a_gap_and_a_new_snapshot_follows_it(tmp_path):
    loop = LoggedLoop(tmp_path).run(20)
    for _ in range(20):
        loop.log.observe(loop.cycle(49.8))
    result = result_of(loop.run(20).folder)
    assert (result.cycles, result.differing) == (40, 0)
    assert [gap.cause for gap in result.gaps] == ["bessd was stopped, or was not in control"]


def test_a_disk_that_fails_costs_a_gap_and_no_cycle(tmp_path):
    (tmp_path / "inputs").touch()
    loop = LoggedLoop(tmp_path).run(60)
    (tmp_path / "inputs").unlink()
    loop.run(60).log.close()
    result = result_of(tmp_path)
    assert (result.cycles, result.differing) == (19, 0)


@pytest.mark.stand_ins
def test_a_snapshot_that_fails_costs_a_gap_and_no_cycle(tmp_path):
    loop = LoggedLoop(tmp_path).run(20)
    loop.reload({"control.ramp_kw_per_s": 50})
    loop.controller.snapshot = None
    loop.run(20)
    del loop.controller.snapshot
    result = result_of(loop.run(100).folder)
    assert (result.cycles, result.differing, len(result.gaps)) == (20 + 19, 0, 1)


def test_the_oldest_files_go_and_the_rest_runs_again_with_no_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "RETRY_S", 1.0)
    LoggedLoop(tmp_path, max_bytes=40_000).run(200).log.close()
    assert 20_000 < sum(path.stat().st_size for path in find_log(tmp_path)) <= 40_000
    result = result_of(tmp_path)
    assert result.start_s > EPOCH_S and result.end_s == approx(EPOCH_S + 19.9, abs=1e-3)
    assert (result.differing, result.gaps) == (0, [])


def test_the_inputs_of_a_step_that_did_not_end_are_the_last_in_the_log(tmp_path):
    loop = LoggedLoop(tmp_path).run(5)
    stalled = loop.read(50.0, 1.0)._replace(wall_s=math.inf, time_s=math.nan)
    loop.log.before_step(loop.controller, stalled)
    loop.log.close()
    assert bits(list(logged_inputs(tmp_path))[-1]) == bits(stalled)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no input log is here"),
        (b"time,frequency\n", "it is no input log"),
        (b"bessd input log, format 2\n", "it has format 2; this release reads 1"),
    ],
)
def test_what_is_no_input_log_of_this_format_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "20270101T000000Z.inputs").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        result_of(tmp_path)


@pytest.mark.parametrize("path", sorted((ROOT / "config" / "sites").glob("*.yaml")), ids=str)
def test_each_example_site_is_stored_whole(path):
    site = load_site(path)
    assert repr(restored_site(json.loads(json.dumps(stored_site(site))))) == repr(site)


def test_the_stored_site_has_its_register_maps_and_no_secret(tmp_path):
    shutil.copy(MAPS / "bms.yaml", tmp_path)
    (tmp_path / "token").write_text("a-secret-token-of-some-length")
    changes = {"battery.profile": "bms.yaml", "converter.profile": "kaco-gridsave"}
    path = write_site(tmp_path, changes | {"http.token_file": "token", "name": "NAME"})
    path.write_text(path.read_text().replace("NAME", "007  # the VPN's password is a-secret"))
    site = load_site(path)
    (tmp_path / "bms.yaml").unlink()
    text = json.dumps(stored_site(site))
    assert "a-secret" not in text
    assert repr(restored_site(json.loads(text))) == repr(site) and site.name == "007"
