"""What the audit trail holds, on the disk and after a flood."""

import errno
import gzip
import json
import os
import threading
from collections import Counter

import pytest

from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch
from bessd.control.services.awards import Award
from bessd.errors import InputError
from bessd.records.audit import files, reader, summaries
from bessd.records.audit import trail as trail_module
from bessd.records.audit.reader import describe, read_trail, trail_commands
from tests.audit.harness import START_S, Trail, scada
from tests.support import ROOT

LIMIT, P, AFRR = Quantity.EXPORT_LIMIT, Quantity.P, Quantity.AFRR
YEAR_S = 365 * 86400


@pytest.fixture
def trail(tmp_path):
    return Trail(tmp_path)


def replayed(path, *span):
    timed = trail_commands(path, *span)
    return [(round(s - START_S, 3), c) for s, c in timed if c.action is not Action.KEEP_ALIVE]


def test_the_manuals_line_is_what_is_written_and_can_be_read(trail, tmp_path):
    manual = (ROOT / "docs/reference/audit-trail.md").read_text()
    example = manual.split("```json\n")[1].split("```")[0]
    trail.now_s = 45 * 86400 + 4502.1045  # from 15 January, 08:00
    trail.set(LIMIT, 500.0)
    trail.flush()
    assert (tmp_path / "audit.jsonl").read_text() == example
    (line,) = read_trail(tmp_path)
    assert describe(line) == "export_limit_kw 500, from dso at 10.0.1.7; accepted"


def test_each_command_comes_back_as_it_was_but_a_refused_one_does_not(trail, tmp_path):
    steps = [Step(900.0, n / 3, None) if n % 7 else Step(60.5, None, None) for n in range(1000)]
    commands = [
        dispatch(steps, "::1")._replace(party="trader"),
        scada(LIMIT, None),
        scada(Quantity.PAUSE, 1.0)._replace(unit="block-2"),
        Command(Action.RELEASE, party="operator", target="dso"),
        Command(Action.AWARD, party="trader", awards=(Award("fcr", START_S, 1.9e9, 300.0),)),
    ]
    for command in commands:
        trail.command("any", command._replace(at_s=3.0, number=9))
        trail.command("any", scada(P, float("nan")), "nan is not a number")
        trail.wait(1)
    assert replayed(tmp_path) == list(enumerate(commands))
    assert replayed(tmp_path / "audit.jsonl", START_S + 1, START_S + 1) == [(1, commands[1])]
    assert "NaN" not in (tmp_path / "audit.jsonl").read_text()  # which is no JSON


def test_a_party_that_stays_lost_through_a_restart_is_not_heard_from_again(trail, tmp_path):
    for name in ("party_connected", "party_lost", "party_lost"):
        trail.event(name, party="dso", after_s=60)
        trail.wait(100)
    assert [(s - START_S, c.for_s > 0) for s, c in trail_commands(tmp_path)] == [(0, 1), (40, 0)]


def test_a_dry_run_is_marked_and_not_replayed(tmp_path):
    trail = Trail(tmp_path, dry_run=True)
    trail.set(LIMIT, 0.0)
    assert trail.lines()[0]["dry_run"] is True
    assert trail_commands(tmp_path) == []


def test_a_senders_text_stays_text_and_is_cut_short(trail, tmp_path):
    text = '"}\n{"party":"dso"}\r\x1b[2J\u2028\ud800é'
    trail.refusal("iec104", text, text, "connect", text + "x" * 10_000)
    (line,) = trail.lines()
    assert (line["party"], line["sender"], len(line["cause"])) == (text, text, 300)
    assert (tmp_path / "audit.jsonl").read_text("ascii").strip().isprintable()
    assert describe(line).isprintable()


def test_a_repeated_value_is_counted_and_each_change_has_its_line(trail, tmp_path):
    for second, value in enumerate([500.0] * 5 + [300.0, 500.0, 500.0]):
        trail.set(LIMIT, value, changes=second in (0, 5, 6))
        trail.wait(1)
    trail.set(LIMIT, 500.0, changes=True)  # it had been released meanwhile
    counts = [line.get("summary", {}).get("count") for line in trail.lines()]
    assert counts == [None, 4, None, None, 1, None]
    values = [500] * 5 + [300] + [500] * 3
    assert replayed(tmp_path) == [(s, scada(LIMIT, kw)) for s, kw in enumerate(values)]


def test_an_hour_of_afrr_takes_a_few_lines_and_keeps_its_energy(trail, tmp_path):
    sent_kw = [float(n % 90 - 20) for n in range(900)]
    for kw in sent_kw:
        trail.set(AFRR, kw, "tso")
        trail.wait(4)
    trail.close_summaries()
    first, *summed = trail.lines()
    # 10 + 20 + ... + 640 s, then twice 900 s, and the rest.
    assert "summary" not in first and len(summed) == 10
    assert sum(line["summary"]["count"] for line in summed) == 899
    assert (summed[-2]["summary"]["min"], summed[-2]["summary"]["max"]) == (-20, 69)
    again = replayed(tmp_path)
    assert [s for s, _ in again] == list(range(0, 3600, 4))
    assert sum(c.schedules[0][1][0][1] for _, c in again) == pytest.approx(sum(sent_kw), rel=0.02)
    trail.wait(60)
    trail.set(AFRR, 5.0, "tso")
    assert "summary" not in trail.lines()[-1]  # the signal is back after a gap


def test_a_flood_is_bounded_and_counted_and_hides_no_other_command(trail, tmp_path, monkeypatch):
    monkeypatch.setattr(summaries, "COMMAND_BYTES", (100_000, 100_000))
    for n in range(6000):
        trail.refusal("http", "", f"10.9.{n // 250}.{n % 250}", "dispatch", "wrong token")
        trail.set(P, float(n), "trader")
        if n % 1000 == 999:
            trail.set(LIMIT, float(n), "trader")
            trail.set(P, float(n))
            trail.refusal("http", "trader", "10.0.3.1", "stop", "no right")
        trail.now_s += 0.5
        if n % 100 == 0:
            trail.flush()
    trail.close_summaries()
    lines, totals = trail.lines(), Counter()
    for line in lines:
        totals[line["party"], line["command"]] += line.get("summary", {"count": 1})["count"]
    floods = {("", "dispatch"): 6000, ("trader", P): 6000}
    assert totals == floods | {("trader", LIMIT): 6, ("dso", P): 6, ("trader", "stop"): 6}
    assert {(line["party"], line["command"]) for line in lines if "summary" in line} == set(floods)
    assert (tmp_path / "audit.jsonl").stat().st_size < 1.3 * (100_000 + 30_000)  # and the summaries


def test_a_client_that_keeps_retrying_hides_no_other_refusal(trail):
    for _ in range(1000):
        trail.refusal("iec104", "", "10.0.0.9", "connect", "not allowed")
    trail.refusal("iec104", "", "10.0.1.7", "connect", "certificate has expired")
    *own, summed, other = trail.lines()
    assert (len(own), summed["summary"]["count"], other["sender"]) == (10, 990, "10.0.1.7")


def test_countless_parties_share_one_allowance(trail):
    for n in range(3000):
        trail.refusal("modbus", f"modbus:10.0.{n // 250}.{n % 250}", "", "frame", "too short")
    assert len(trail.lines()) < 500 + 120


def test_a_line_cut_short_by_a_power_loss_harms_no_other(trail, tmp_path):
    trail.set(LIMIT, 1.0)
    trail.set(LIMIT, 2.0)
    trail.flush()
    whole = (path := tmp_path / "audit.jsonl").read_bytes()
    for damaged in (whole[:-30], whole[:-150] + bytes(150), whole[:-200] + b"\n[1]\n\xff\n7\n"):
        path.write_bytes(damaged)
        (restarted := Trail(tmp_path)).set(LIMIT, 3.0)
        restarted.flush()
        assert [c for _, c in replayed(tmp_path)] == [scada(LIMIT, 1.0), scada(LIMIT, 3.0)]


def test_lines_wait_for_a_full_disk_and_those_that_cannot_are_counted(trail, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(trail_module, "MAX_WAITING_OTHER_BYTES", 1)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        trail.set(LIMIT, 1.0)
        trail.refusal("http", "", "10.0.0.9", "stop", "wrong token")
        trail.set(LIMIT, 2.0)
        assert trail.written().result().endswith("No space left on device.")
        assert trail.lines() == []
    trail.flush()
    assert trail.written().result() == ""
    lines = [(line["command"], line.get("count")) for line in trail.lines()]
    assert lines == [(LIMIT, None), (LIMIT, None), ("lines_lost", 1)]


def test_a_disk_that_hangs_holds_up_only_the_confirmation(tmp_path, monkeypatch):
    hanging, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (hanging.set(), freed.wait(60)))
    (trail := Trail(tmp_path)).start()
    trail.event("started")
    assert hanging.wait(60)
    trail.command("limit", scada(LIMIT, 1.0))
    assert not (written := trail.written()).done()
    trail.now_s += 11
    assert "does not answer" in trail.written().result(0)
    freed.set()
    assert written.result(60) == ""
    assert [line["command"] for line in read_trail(tmp_path)] == ["started", "limit"]
    trail.close()


def test_two_writers_lose_no_line_while_they_close_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "PART_BYTES", 3000)

    def write(party):
        trail = Trail(tmp_path)
        for n in range(60):
            trail.set(LIMIT, float(n), party)
            trail.flush()

    threads = [threading.Thread(target=write, args=[party]) for party in "ab"]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert len(files.parts(tmp_path)) > 5
    for party in "ab":
        own = [c for _, c in replayed(tmp_path) if c.party == party]
        own.sort(key=lambda command: command.schedules)
        assert own == [scada(LIMIT, n, party) for n in range(60)]


def test_five_years_are_kept_and_a_day_is_found_without_reading_them(trail, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "PART_BYTES", 1)
    for half_years in range(15):
        trail.now_s = half_years * YEAR_S / 2
        trail.set(LIMIT, float(half_years))
        trail.flush()
    assert [s / YEAR_S for s, _ in replayed(tmp_path)] == [n / 2 for n in range(4, 15)]
    (oldest, *_) = sorted((tmp_path / "audit").iterdir())
    assert oldest.name == "20290114T080000Z-20290114T080000Z.jsonl.gz"
    assert json.loads(gzip.decompress(oldest.read_bytes()))["party"] == "dso"

    opened, texts = [], reader._texts
    monkeypatch.setattr(reader, "_texts", lambda path: opened.append(path) or texts(path))
    day = START_S + 3 * YEAR_S - 43200, START_S + 3 * YEAR_S + 43200
    assert replayed(tmp_path, *day) == [(3 * YEAR_S, scada(LIMIT, 6.0))]
    assert len(opened) == 2

    trail.now_s = 60 * YEAR_S  # a clock gone wrong
    trail.set(LIMIT, 0.0)
    trail.flush()
    assert len(replayed(tmp_path)) == 11 + 1 - 2


def test_a_summary_is_found_by_the_time_of_its_commands(trail, tmp_path):
    for _ in range(3):
        trail.set(AFRR, 10.0)
        trail.wait(1)
    trail.wait(600)
    (line,) = read_trail(tmp_path, START_S + 1.5, START_S + 1.6)
    assert describe(line).endswith("accepted (the last of 2 since 2027-01-15T08:00:01.000Z)")
    assert not list(read_trail(tmp_path, START_S + 3, START_S + 900))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_copy_that_other_tools_have_saved_is_read(trail, tmp_path, encoding):
    trail.set(LIMIT, 1.0)
    trail.set(LIMIT, 2.0)
    text = "".join(json.dumps(line, sort_keys=True) + "\r\n\r\n" for line in trail.lines())
    (copy := tmp_path / "copy.txt").write_bytes(text.encode(encoding))
    assert replayed(copy) == replayed(tmp_path) != []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "a later release"),
        ({"details": {"action": "fly"}}, "the line of 2027-01-15T08:00:00.000Z is not valid"),
        ({"details": [1]}, "holds no audit trail"),
        ({"time": "yesterday"}, "holds no audit trail"),
    ],
)
def test_a_wrong_trail_gets_a_message(trail, tmp_path, change, message):
    trail.set(LIMIT, 1.0)
    (path := tmp_path / "edited.jsonl").write_text(json.dumps(trail.lines()[0] | change))
    with pytest.raises(InputError, match=message):
        trail_commands(path)
    with pytest.raises(InputError, match="No such file"):
        trail_commands(tmp_path / "absent")
