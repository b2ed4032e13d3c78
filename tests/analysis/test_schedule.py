"""Schedules as traders save them."""

from datetime import UTC, datetime

import pytest

from bessd.analysis.reader import Hints, source
from bessd.analysis.reader.schedule import read_schedule
from bessd.errors import InputError
from bessd.scada.commands import DispatchRequest
from bessd.scada.parsing import parse


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def read(tmp_path, text, zone=None, now="2027-02-01T12:00"):
    (path := tmp_path / "day.csv").write_text(text)
    _, rows = read_schedule(path, 99, None, Hints(timezone=zone), utc(now), print)
    assert all((row.q_kvar is None) == ("var" not in text.lower()) for row in rows)
    return [(*row[1:-1], row.q_kvar or 0) for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        "start,p_kw\n2027-02-02T23:45+01:00,1500\n2027-02-03T00:00+01:00,-250\n",
        "start,duration_s,p_kw,q_kvar\n2027-02-02T22:45Z,900,1500,0\n2027-02-02T23:00Z,900,-250,0\n",
        "Start (UTC),End (UTC),MW\n02/02/2027 22:45,02/02/2027 23:00,1.5\n"
        "02/02/2027 23:00,02/02/2027 23:15,-0.25\n",
        "Fahrplan\n\nDatum;von (MEZ);bis;Leistung [MW];Preis [EUR/MW]\n"
        "02.02.2027;23:45;00:00;1,5;80\n"
        "03.02.2027;00:00;00:15;-0,25;71\nSumme;;;1,25;\n",
        "MTU (CET/CEST),Power (kW)\n02.02.2027 23:45 - 03.02.2027 00:00,1500\n"
        "03.02.2027 00:00 - 03.02.2027 00:15,-250\n",
        "Date,Period,Zone,MW\n2/2/2027,23:45-24:00,Europe/Paris,1.5\n"
        "2/3/2027,00:00-00:15,Europe/Paris,-.25\n",
        "date,time,zone,kW\n2/2/27,11:45 PM,CET,1500\n3/2/27,12:00 AM,CET,-250\n",
        "start,p_kw\n2027-02-02 17:45 America/New_York,1500\n"
        "2027-02-02 18:00 America/New_York,-250",
        "time (CET),p_kw\n2027-02-02 23:45,1500\n2027-02-03,-250\n",
        "date,time UTC,power\n,,kW\n46420,22:45,1500\n46420,23:00,-250\n",
        "start_utc,p_kw\n46420.9479166667,1500\n46420.9583333333,-250\n",
        "Interval ending (UTC),MW\n2027-02-02 23:00,1.5\n2027-02-02 23:15,-0.25\n",
        "Datum;bis (MEZ);Bezug kW\n02.02.2027;24:00;-1500\n03.02.2027;00:15;250\n",
        "end,duration_min,kW\n2027-02-02T23:00Z,15,1500\n2027-02-02T23:15Z,15,-250\n",
        "Date,From,MW\n,,-\n2027-02-02,22:45Z,1.5\n2027-02-02,23:00Z,-0.25\n",
        "time,zone,kW\n2027-02-02T22:45Z,CET,1500\n2027-02-02T23:00Z,CET,-250\n",
        "Start,Power\nCET/CEST,MW\n2027-02-02 23:45,1.5\n2027-02-03 00:00,-0.25\n",
        "start UTC+1,buy MW,sell MW\n2027-02-02 23:45,,1.5\n2027-02-03 00:00,0.25,\n",
        "Zeit UTC;Einheit;Wert\n2027-02-02 22:45;MW;1,5\n2027-02-02 23:00;kW;-250\n",
        "Datum von;von UTC;Datum bis;bis;kW\n2.2.27;22:45;2.2.27;23:00;1500\n"
        "2.2.27;23:00;2.2.27;23:15;-250\n",
        "year,month,day,hour UTC,minute,kW\n2027,2,2,22,45,1500\n2027,2,2,23,0,-250\n",
    ],
)
def test_every_layout_gives_the_same_two_quarter_hours(tmp_path, text):
    assert read(tmp_path, text) == [
        (utc("2027-02-02T22:45"), 900, 1500, 0),
        (utc("2027-02-02T23:00"), 900, -250, 0),
    ]


@pytest.mark.parametrize(
    ("day", "periods", "first"),
    [
        (
            "31.10.2027",
            "01:30-02:00 02:00-02:30 02:30-03:00 02:00-02:30 02:30-03:00",
            "10-30T23:30",
        ),
        (
            "31.10.2027",
            "01:30-02:00 02:00-02:30 02:30-02:00 02:00-02:30 02:30-03:00",
            "10-30T23:30",
        ),
        ("31.10.2027", "01:30 2A:00 2A:30 2B:00 2B:30", "10-30T23:30"),
        (
            "28.03.2027",
            "00:30-01:00 01:00-01:30 01:30-02:00 03:00-03:30 03:30-04:00",
            "03-27T23:30",
        ),
        (
            "28.03.2027",
            "00:30-01:00 01:00-01:30 01:30-03:00 03:00-03:30 03:30-04:00",
            "03-27T23:30",
        ),
        ("28.03.2027", "00:30 01:00 01:30 02:00 02:30 03:00 03:30", "03-27T23:30"),
    ],
)
def test_half_hours_stay_half_hours_across_a_change_of_the_clocks(tmp_path, day, periods, first):
    absent = ("02:00", "02:30") if day.startswith("28") else ()
    rows = [f"{day};{each};{'' if each in absent else 7}" for each in periods.split()]
    found = read(tmp_path, "\n".join(["Datum;Zeit;kW", *rows]), "Europe/Berlin")
    assert found == [(utc(f"2027-{first}") + 1800 * n, 1800, 7, 0) for n in range(5)]


@pytest.mark.parametrize(
    ("day", "ends", "first"),
    [
        ("2027-11-07", ["1:00", "2:00", "2:00", "3:00"], "2027-11-07T04:00"),
        ("2027-03-14", [1, 2, 4, 5], "2027-03-14T05:00"),
        ("2027-02-02", [21, 22, 23, 24], "2027-02-03T01:00"),
    ],
)
def test_an_hour_that_is_named_by_its_end_starts_an_hour_before(tmp_path, day, ends, first):
    text = "Date,Hour Ending,kW\n" + "".join(f"{day},{end},7\n" for end in ends)
    found = read(tmp_path, text, "America/New_York")
    assert found == [(utc(first) + 3600 * n, 3600, 7, 0) for n in range(4)]


SIGNS = {
    100: "Power|Discharge power|Entladeleistung|Export|Netzeinspeisung|Verkauf|Set-point|P +/-|"
    "Power (+ discharge)|Power (negative = charging)|Leistung (Laden negativ)|Discharge-power|"
    "Power (+discharge/-charge)|Charge/discharge (-/+)|Discharge - plan",
    -100: "Charge power|ChargingPower|Ladeleistung|Netzbezug|Import|Buy|Consumption|"
    "Power (+ = charge)|Leistung (Bezug positiv)|Power (+charge/-discharge)|P (>0 charge)|"
    "Power (discharge negative)|Power (-ve = export)",
    None: "Charge/discharge|Lade-/Entladeleistung|Load|Entnahme|Import/Export|Charge +/-",
}


@pytest.mark.parametrize(
    ("heading", "p_kw"), [(each, kw) for kw, all_ in SIGNS.items() for each in all_.split("|")]
)
def test_the_sign_in_a_heading_is_honoured_or_refused(tmp_path, heading, p_kw):
    text = f"duration_s;{heading} [kW]\n60;100\n"
    if p_kw:
        assert read(tmp_path, text) == [(None, 60, p_kw, 0)]
    else:
        with pytest.raises(InputError, match="may mean either direction"):
            read(tmp_path, text)


def test_too_long_a_schedule_is_refused_before_its_end_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit of 99 rows"):
        read(tmp_path, "duration_s,p_kw\n" + "60,1\n" * 2000 + "x" * 2 * source.MAX_LINE_BYTES)


def test_a_time_beside_durations_is_only_a_note_unless_it_is_called_the_start(tmp_path):
    assert read(tmp_path, "time,duration_s,p_kw,q_kvar\n12:00,60,1,2\n") == [(None, 60, 1, 2)]


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("start,kW\n2027-02-02 10:00,1\n2027-02-02 11:00,1", None, "line 2.*no time zone"),
        ("start CET,kW\n2027-07-02 10:00,1\n2027-07-02 11:00,1", None, "no time zone"),
        ("start,kW\n10:00,1\n11:00,1", "UTC", "has no date"),
        ("start,kW\nsoon,1\nlater,1", "UTC", "not a date"),
        ("start,kW\n2027-02-02 10:00,1\n2027-02-30 11:00,1", "UTC", "line 3.*not a date"),
        ("start,kW\n2027-02-02 10:00,1\n2027-02-02 10:00,1", "UTC", "line 3.*not after"),
        ("start,kW\n2027-02-02 10:00,1\n2027-02-02 11:00,", "UTC", "line 3.*empty"),
        ("start,kW\n2027-02-02 10:00,1", "UTC", "lone row"),
        ("start,kW\n2027-02-02 10:00 Europe/Atlantis,1", None, "no time zone"),
        (
            "end,kW\n2027-02-02 10:00,1\n2027-02-02 11:00,1\n2027-02-02 13:00,1",
            "UTC",
            "line 4.*ends",
        ),
        ("start,duration,kW\n2027-02-02 10:00,15,1", "UTC", "names no unit"),
        ("duration_s,kW,kvar inductive\n60,1,1", None, "positive raises the voltage"),
        ("duration_s,Charge (kW)\n60,-1", None, "all negative"),
        ("duration_s,buy MW,sell MW\n60,1,0\n60,-1,0", None, "both signs"),
        ("duration_s,kW,Preis EUR/MW\n60,x,5", None, "'x' is not a number|says kW or MW"),
        ("duration_s,Unit,Value\n60,kW,1\n60,kW,1\n60,%,5", None, "line 4"),
        ("start,end,kW\n2027-02-02 10:00,2027-02-02 09:00,1", "UTC", "not after its start"),
        ("start,power\n2027-02-02 10:00,1\n2027-02-02 11:00,1", "UTC", "says kW or MW"),
        ("start,MWh\n2027-02-02 10:00,1\n2027-02-02 11:00,1", "UTC", "is an energy"),
        ("start,A MW,B MW\n2027-02-02 10:00,1,0", "UTC", "could be 'A MW' or"),
        ("start,kW\n2027-03-28 02:00,1\n2027-03-28 03:00,1", "Europe/Berlin", "does not exist"),
        ("start,kW\n2027-10-31 02:00,1\n2027-10-31 03:00,1", "Europe/Berlin", "comes twice"),
    ],
)
def test_a_doubt_is_refused_with_its_cause(tmp_path, text, zone, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, zone)


def coming(*steps):
    body = ",".join(f'{{"start": {start}, "duration_s": 600, "p_kw": {kw}}}' for start, kw in steps)
    return parse(DispatchRequest, f'{{"steps": [{body}]}}'.encode()).from_now(
        utc("2027-02-01T12:00")
    )


def test_a_schedule_joins_at_the_step_that_is_due_and_asks_for_nothing_in_a_gap():
    steps = ('"2027-02-01T12:45+01:00"', 1), ("null", 2), ('"2027-02-01T12:30Z"', 3)
    assert coming(*steps) == [(300, 2, None), (1500, None, None), (600, 3, None)]


@pytest.mark.parametrize(
    ("starts", "cause"),
    [
        (["2027-02-01T12:00"], "timezone"),
        (["2027-02-01T10:50Z"], "ended .* ago"),
        (["2027-02-09T12:00Z"], "the limit is 8"),
        (["9999-12-31T23:59-12:00"], "the limit is 8"),
        (["2027-02-01T12:00Z", "2027-02-01T12:05Z"], "starts before the one before it ends"),
    ],
)
def test_a_schedule_that_cannot_be_followed_is_refused(starts, cause):
    with pytest.raises(InputError, match=cause):
        coming(*((f'"{start}"', 1) for start in starts))
