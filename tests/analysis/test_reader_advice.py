"""Each flag that a message names is taken from that message, typed, and settles the doubt."""

import re

import pytest
import typer
from typer.testing import CliRunner

from bessd.analysis.reader import Hints, Recording
from bessd.cli import dispatch
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.feeds import with_afrr_signal, with_other_power
from tests.support import make_site

METER = {"modbus": {"host": "127.0.0.1", "port": 5030}}
AFRR = {"kind": "afrr", "up_kw": 100, "down_kw": 100}


class Sent(Exception):
    pass


@pytest.fixture
def run(tmp_path, monkeypatch):
    """With the commands' own options. Gives each row's time from the first, and its power."""
    site = make_site({"connection": {"meter": METER}, "services": [AFRR]})
    app, read_schedule = typer.Typer(), dispatch._read_schedule
    app.command("dispatch")(dispatch.dispatch)

    def intercept(*arguments):
        steps = read_schedule(*arguments).steps
        raise Sent([0, steps[0].duration_s], [step.p_kw for step in steps])

    @app.command()
    @with_hints
    @with_afrr_signal
    @with_other_power
    def replay(hints: "Hints", other_power, afrr_signal):
        given = site, Recording([0, 1], [50, 50]), hints
        (feed,) = other_power.read(*given) or [afrr_signal.read(*given)]
        raise Sent(feed.t_s.tolist(), feed.kw.tolist())

    monkeypatch.setattr(dispatch, "_read_schedule", intercept)
    monkeypatch.setattr(dispatch.time, "time", lambda: 1801483200.0)  # 1 February 2027, 12:00 UTC

    def run(kind, text, *flags):
        (path := tmp_path / "power.csv").write_text(text)
        command = "dispatch" if kind == "schedule" else "replay"
        with pytest.raises(Sent) as sent:
            CliRunner().invoke(
                app, [command, f"--{kind}", str(path), *flags], catch_exceptions=False
            )
        return sent.value.args

    return run


def rows(heading, first, second):
    return f"time,{heading}\n2027-02-02T10:00Z,{first}\n2027-02-02T10:15Z,{second}\n"


ALL, SERIES = ("load", "generation", "afrr", "schedule"), ("load", "generation", "afrr")
COUNTER = "t_s,kWh\n" + "".join(f"{900 * n},{1 + n}\n" for n in range(9))
DOUBTS = [  # the kinds of file, its text, and what a user puts for the advice's placeholder
    (ALL, rows("A kW,B kW", "1,4", "1,8"), "B kW"),
    (ALL, "kW\n4\n8\n", "900"),
    (SERIES, "n,kW\n0,4\n900,8\n", "n"),
    (ALL, rows("Charge/discharge kW", 4, 8), ""),
    (("afrr", "schedule"), rows("kWh", 1, 2), ""),
    (("schedule",), rows("power", 4, 8), ""),
    (ALL, rows("Einheit,Wert", "Megawatt,4", "Megawatt,8"), ""),
    (("schedule",), rows("kW", 4, 8).replace("Z", ""), ""),
    (SERIES, rows("kW", 4, 8).replace("Z", "", 1), "UTC"),
    (SERIES, "time,kW\n1/2/27 10:00,4\n1/2/27 10:15,8\n3/4/27 10:00,0\n", ""),
    (SERIES, "time,kW\n10:00,4\n10:00,8\n11:00,1\n11:00,2\n", "900"),
    (("load", "generation"), COUNTER, ""),
]


@pytest.mark.parametrize(
    ("kind", "text", "value"), [(kind, *rest) for kinds, *rest in DOUBTS for kind in kinds]
)
def test_the_advice_works_as_it_is_shown(run, kind, text, value):
    with pytest.raises(InputError) as refusal:
        run(kind, text)
    advice = re.findall(r"(--[a-z-]+)(?: ([\w-]+=\S+?|Europe/\w+),?(?= |$))?", str(refusal.value))
    flag, shown = advice[-1] if value == "900" else advice[0]
    t_s, kw = run(kind, text, flag, re.sub(r"(?<==)[A-Z]+$", value, shown) or value)
    toward_the_grid = -1 if kind == "load" else 1
    assert (t_s[1] - t_s[0], kw[:2]) == (900, [4 * toward_the_grid, 8 * toward_the_grid])


@pytest.mark.parametrize("kind", ALL)
def test_options_overrule_a_heading_and_a_wrong_one_names_its_flag(run, kind):
    text, option = rows("Discharge kW", 4, -8), f"--{kind}-option"
    assert run(kind, text, option, "positive=import", option, "unit=W")[1] == [-0.004, 0.008]
    for wrong in ("unit=hp", "colour=red", "timezone", "sample-period=x", "time-column=9"):
        with pytest.raises(InputError, match=option):
            run(kind, text, option, wrong)
