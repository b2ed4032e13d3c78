"""`bessd status` and `bessd dispatch`, against a server of the test's own."""

import json
from datetime import datetime, timedelta
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import pytest

from bessd.cli import status
from bessd.cli.remote import find_daemon
from bessd.control.plant import commands
from bessd.control.plant.commands import Step
from tests.processes import command, on_free_ports
from tests.support import free_port, pause, reset, resume, write_site
from tests.web.conftest import taken
from tests.web.live import TOKEN


@pytest.fixture
def dispatch(bessd, server, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    changes = {"http.listen": f"127.0.0.1:{server.port}", "http.token_file": "token"}
    return lambda *flags: bessd("dispatch", "-c", write_site(tmp_path, changes), *flags)


def test_status_exits_with_0_only_while_serving(bessd, server):
    done = bessd("status", "--url", server.url)
    assert done.code == 0 and "Delivering what is asked\nSending 400 kW." in done.out
    server.now_s += 5
    done = bessd("status", "--url", server.url, "--json")
    assert done.code == 1 and json.loads(done.out)["state"] == "stalled"
    done = bessd("status", "--url", f"127.0.0.1:{free_port()}")
    assert (done.code, done.out) == (1, "") and "Connection refused" in done.err


def test_status_shows_a_name_as_text(bessd, serve):
    done = bessd("status", "--url", serve(name="<b>x</b> [red]y[/red] :zap: \x1b[2J").url)
    assert done.out.startswith(r"<b>x</b> [red]y[/red] :zap: \x1b[2J")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_watch_goes_on_through_a_stall_until_interrupted(bessd, server, monkeypatch, flags):
    def sleep(_):
        server.now_s += 5
        if server.now_s > 10:
            raise KeyboardInterrupt

    monkeypatch.setattr(status, "time", Mock(sleep=sleep))
    done = bessd("status", "--url", server.url, "--watch", *flags)
    assert done.code == 0
    assert done.out.index("Delivering what is asked") < done.out.index("the control loop has")
    if flags:
        assert [json.loads(line)["ready"] for line in done.out.splitlines()] == [True, False]


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://127.0.0.1:port", "http://[::1"])
def test_a_bad_url_is_bad_input(bessd, url):
    done = bessd("status", "--url", url)
    assert done.code == 2 and "--url should be like" in done.err


def test_the_address_comes_from_the_flag_then_the_site_then_the_default(tmp_path):
    path = write_site(tmp_path, {"http.listen": "[::]:9200"})
    assert find_daemon(path, "localhost:9300")[0].url == "http://localhost:9300"
    assert find_daemon(path, None)[0].url == "http://[::1]:9200"
    assert find_daemon(None, None)[0].url == "http://127.0.0.1:9108"


def test_each_flag_reaches_the_controller(dispatch, server, tmp_path):
    (tmp_path / "day.csv").write_text("duration_s;p_kw;q_kvar\n900;-200,5;0\n60;0;30\n")
    assert dispatch("--p-kw", "-50", "--q-kvar", "20", "--seconds", "60").out.endswith(
        "Dispatch of -50 kW and 20 kvar for 60 s.\n"
    )
    for flags in ("--cancel", "--pause --seconds 30", "--resume", "--reset"):
        assert dispatch(*flags.split()).code == 0
    assert dispatch("--schedule", tmp_path / "day.csv").code == 0
    assert taken(server) == [
        commands.dispatch([Step(60, -50, 20)]),
        commands.dispatch([]),
        pause(30, None),
        resume(None),
        reset(None),
        commands.dispatch([Step(900, -200.5, 0), Step(60, 0, 30)]),
    ]


def test_clock_times_and_limits_reach_the_controller(dispatch, server, tmp_path):
    start = datetime.now(ZoneInfo("Asia/Kolkata")) + timedelta(hours=1)
    (tmp_path / "day.csv").write_text(f"start,duration_s,MW\n{start:%Y-%m-%d %H:%M:%S},900,0.2\n")
    done = dispatch("--schedule", tmp_path / "day.csv", "--timezone", "Asia/Kolkata")
    assert "starting in" in done.out
    gap = (pytest.approx(3600, abs=60), None)
    assert dict(server.commands.pop().schedules) == {
        "p_set_kw": (gap, (900, 200)),
        "q_set_kvar": (),
    }
    assert dispatch("--export-limit-kw", 80, "--seconds", 60).code == 0
    assert dispatch("--lift-limits").code == 0
    placed = [(key, list(steps)) for each in server.commands for key, steps in each.schedules]
    lifted = [("export_limit_kw", []), ("import_limit_kw", [])]
    assert placed == [("export_limit_kw", [(60, 80)]), lifted[1], *lifted]
    assert "no afrr service" in dispatch("--afrr-kw", 5).err


def test_a_command_may_name_a_unit_and_a_wrong_name_does_nothing(bessd, serve, tmp_path):
    server = serve(count=4)
    (tmp_path / "token").write_text(TOKEN)
    to = "dispatch", "--url", server.url, "--token-file", tmp_path / "token", "--unit"
    assert "Pause of block-2 for 30 s." in bessd(*to, "block-2", "--pause", "--seconds", 30).out
    assert bessd(*to, "block-2", "--resume").code == bessd(*to, "block-4", "--reset").code == 0
    for name, hint in {"blok-3": "did you mean block-3?", "x": "block-3 and block-4"}.items():
        done = bessd(*to, name, "--reset")
        assert done.code == 1 and hint in done.err
    assert taken(server) == [
        pause(30, "block-2"),
        resume("block-2"),
        reset("block-4"),
    ]


def test_bad_flags_and_schedules_send_nothing(dispatch, server, tmp_path):
    for flags, cause in {
        "": "give one of",
        "--cancel --resume": "give one of",
        "--p-kw 5": "say how long with --seconds",
        "--pause": "say how long with --seconds",
        "--reset --seconds 5": "--seconds goes only with",
        "--cancel --unit 1": "--unit does not go with",
        "--reset --unit=": "unit: String should have at least 1 character",
        "--p-kw nan --seconds 5": "--p-kw: should be a finite number",
        "--pause --seconds 86401": "--seconds: should be less than or equal to 86400",
    }.items():
        done = dispatch(*flags.split())
        assert done.code == 2 and cause in done.err
    for rows, cause in {
        "1,1,1\n-1,1,1\n": "line 3, column duration_s: should be greater than 0",
        "1,1,1\n" * 1001: "more than the limit of 1000 rows",
        "50000,1,1\n" * 2: "the limit is 24 h",
    }.items():
        (tmp_path / "day.csv").write_text("duration_s,p_kw,q_kvar\n" + rows)
        done = dispatch("--schedule", tmp_path / "day.csv")
        assert done.code == 2 and cause in done.err and "day.csv" in done.err
    assert not server.commands


def test_a_wrong_token_fails_and_says_so(dispatch, tmp_path):
    (tmp_path / "other").write_text("x" * 32)
    done = dispatch("--reset", "--token-file", tmp_path / "other")
    assert (done.code, done.err) == (1, "error: bessd refused: the token is missing or wrong\n")


def test_the_daemon_does_not_start_without_its_token(tmp_path):
    path = write_site(tmp_path, on_free_ports() | {"http.token_file": "token"})
    done = command("bessd", "run", "-c", path)
    assert done.returncode == 2 and "cannot read the token file" in done.stderr


def test_a_dry_run_refuses_a_start(bessd, serve, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    url = serve(dry_run=True).url
    done = bessd("dispatch", "--url", url, "--token-file", tmp_path / "token", "--start")
    assert done.code == 1 and "cannot start: a dry run writes no register" in done.err
