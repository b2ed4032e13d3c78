"""Dates, clocks, gaps, several files, and bessd's own records."""

import gzip
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from bessd.analysis.reader import Hints, read_recording
from bessd.analysis.reader.stamps import parse_stamps
from bessd.errors import InputError


@pytest.fixture
def notices():
    return []


@pytest.fixture
def read(tmp_path, notices):
    """Read one file for each list of times. The frequency rises by 1 mHz with each row."""

    def read(*files, header="time", **hints):
        paths, row = [], 0
        for index, times in enumerate(files):
            lines = [f"{time};{50 + (row + i) / 1000:.3f}" for i, time in enumerate(times)]
            row += len(times)
            paths.append(tmp_path / f"{index}.csv")
            paths[-1].write_text("\n".join([f"{header};f", *lines]))
        return read_recording(paths, 50, Hints(**hints), notices.append)

    return read


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M:%S\u202f%p",
        "%d.%m.%Y %H:%M:%S,000",
        "%d-%b-%Y %H:%M:%S",
        "%a, %B %d, %Y %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%d.%m.%Y;%H:%M:%S",
        "%I:%M:%S %p;%m/%d/%Y",
        "%Y%m%d;%H:%M:%S",
        "%Y-%m-%d 00:00:00;%H:%M:%S",
    ],
)
@pytest.mark.parametrize("hour", [11, 23])
def test_each_way_of_writing_time_runs_through_noon_and_midnight(read, form, hour):
    start = datetime(2024, 2, 29, hour, 59, 58)
    times = [(start + timedelta(seconds=s)).strftime(form) for s in range(4)]
    recording = read(times, header="a;b" if ";" in form else "time")
    assert (recording.t_s.tolist(), recording.start) == ([0, 1, 2, 3], start)


@given(st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2100, 1, 1)), max_size=9))
def test_stamps_of_mixed_shapes_agree_with_the_standard_library(moments):
    texts = [
        m.isoformat() if m.day % 2 else f"{m.day}.{m.month}.{m.year} {m.hour}:{m:%M:%S.%f}"
        for m in moments
    ]
    expected_s = [moment.replace(tzinfo=UTC).timestamp() for moment in moments]
    assert_allclose(parse_stamps(texts, dated=True).day_first_s, expected_s, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    ["2025-02-29 12:00", "2025-13-01", "2025-01-01T12:00+99:00", "2025-01-01 25:00", "12:00", ""],
)
def test_a_time_that_never_was_is_unreadable(text):
    assert np.isnan(parse_stamps([text], dated=True).day_first_s[0])


@pytest.mark.parametrize("midnight", ["2025-03-01", "28.02.2025 24:00:00", "1. März 2025 0:00"])
def test_midnight_may_be_written_unlike_the_other_rows(read, midnight):
    recording = read(["2025-02-28 23:59:59", midnight, "2025-03-01 00:00:01"])
    assert recording.t_s.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("header", "first", "step", "start"),
    [
        ("timestamp", 1745841600, 0.5, datetime(2025, 4, 28, 12, tzinfo=UTC)),
        ("timestamp", 1745841600_000, 500, datetime(2025, 4, 28, 12, tzinfo=UTC)),
        ("x", 1745841600 * 10**9, 5 * 10**8, datetime(2025, 4, 28, 12, tzinfo=UTC)),
        ("Date", 45775.5, 0.5 / 86400, datetime(2025, 4, 28, 12)),
        ("Time", -10, 0.5, None),
        ("seconds", 43200, 0.5, None),
        ("t [ms]", 0, 500, None),
        ("time_min", 0, 0.5 / 60, None),
    ],
)
def test_time_may_be_a_number(read, header, first, step, start):
    recording = read([first + step * row for row in range(3)], header=header)
    assert (recording.t_s.tolist(), recording.start) == ([0, 0.5, 1], start)


def test_minutes_and_seconds_alone_run_through_the_hour(read):
    recording = read(["59:59.0", "59:59.5", "00:00.0"], ["00:00.5", "00:01.0"])
    assert (recording.t_s.tolist(), recording.clock) == ([0, 0.5, 1, 1.5, 2], None)


@pytest.mark.parametrize(
    ("header", "utc_hour"),
    [("time (UTC)", 12), ("time UTC+2", 10), ("Zeit (MEZ/MESZ)", 10), ("time Asia/Dubai", 8)],
)
def test_a_heading_may_name_the_zone(read, header, utc_hour):
    recording = read(["2025-07-01 12:00:00", "2025-07-01 12:00:01"], header=header)
    assert recording.start == datetime(2025, 7, 1, utc_hour, tzinfo=UTC)


def test_flags_name_a_time_column_and_its_unit(read):
    assert read([0, 20, 40], header="n", time_column="n", time_unit="ms").duration_s == 0.04


def test_a_time_of_day_runs_through_midnight_and_into_the_next_file(read):
    recording = read(["23:59:58", "23:59:59", "0:00:00"], ["0:00:01", "0:00:02"])
    assert (recording.t_s.tolist(), recording.start) == ([0, 1, 2, 3, 4], None)
    assert recording.window("00:00:01").frequency_hz.tolist() == [50.003, 50.004]


def test_a_late_row_settles_the_order_of_day_and_month(read, notices):
    recording = read(["04/12/2025 23:59:58", "04/12/2025 23:59:59"], ["04/13/2025 00:00:00"])
    assert recording.start == datetime(2025, 4, 12, 23, 59, 58)
    assert not any("--date-order" in notice for notice in notices)


def test_an_unbroken_midnight_settles_the_order_of_day_and_month(read):
    assert read(["1/2/2025 23:59:59", "1/3/2025 00:00:00"]).start.month == 1
    assert read(["1/2/2025 23:59:59", "2/2/2025 00:00:00"]).start.month == 2


def test_a_doubt_that_changes_only_the_date_gets_a_notice(read, notices):
    times = ["08/09/2019 15:50:00", "08/09/2019 15:50:01"]
    assert read(times).start.month == 9
    assert "took them day-first (see --date-order)" in notices[-1]
    assert read(times, date_order="month-first").start.month == 8


@pytest.mark.parametrize(
    "times",
    [
        ["01/02/2025 12:00:00", "01/02/2025 12:00:01", "03/04/2025 12:00:00"],
        ["03/09/2025 01:59:58", "03/09/2025 01:59:59", "03/09/2025 03:00:00"],
    ],
)
def test_a_doubt_that_changes_the_duration_is_refused(read, times):
    with pytest.raises(InputError, match="--date-order day-first or --date-order month-first"):
        read(times)


@pytest.mark.parametrize(
    ("day", "before", "after"),
    [
        ("2025-03-30", "01:59:5{}", "03:00:0{}"),
        ("2025-10-26", "02:59:5{}", "02:00:0{}"),
        ("2025-10-26", "2A:59:5{}", "2B:00:0{}"),
        ("2025-03-30", "00:59:5{}", "02:00:0{}"),  # Britain
        ("2025-11-02", "01:59:5{}", "01:00:0{}"),  # North America
        ("2025-10-26", "02:59:5{}+02:00", "02:00:0{}+0100"),
        ("2025-10-26", "02:59:5{} CEST", "02:00:0{} CET"),
        ("2025-10-26", "02:59:5{}Z", "08:30:0{}+05:30"),
        ("2025-10-26", "02:59:5{}Z", "00:00:0{}-03"),
    ],
)
def test_time_runs_on_when_the_clocks_change(read, notices, day, before, after):
    clocks = [before.format(8), before.format(9), after.format(0), after.format(1)]
    assert read([f"{day} {clock}" for clock in clocks]).t_s.tolist() == [0, 1, 2, 3]
    assert "line 4: the clock was set to" in notices[-1]


def test_a_window_follows_the_wall_clock_through_the_repeated_hour(read):
    hours = (1, 2, 2, 3)
    recording = read([f"2025-10-26 0{h}:{minute:02}" for h in hours for minute in range(60)])
    assert recording.window("02:30", "03:00").duration_s == 90 * 60
    assert recording.window("03:00").frequency_hz[0] == 50.18
    assert recording.window("03:00").start == datetime(2025, 10, 26, 3)


def test_a_missing_hour_is_a_gap_on_any_other_day_or_in_utc(read):
    clocks = ("01:59:58", "01:59:59", "03:00:00")
    assert read([f"2025-03-23 {c}" for c in clocks]).duration_s == 3602
    assert read([f"2025-03-30 {c}Z" for c in clocks]).duration_s == 3602
    assert read([f"2025-03-30 {c}" for c in clocks], timezone="UTC").duration_s == 3602


def test_local_times_beside_utc_need_their_zone(read):
    files = ["2025-07-01 12:00:00Z", "2025-07-01 12:00:01Z"], ["2025-07-01 14:00:02"]
    with pytest.raises(InputError, match=r"1\.csv, line 2: .*--timezone"):
        read(*files)
    assert read(*files, timezone="Europe/Zurich").t_s.tolist() == [0, 1, 2]


def test_the_start_keeps_the_files_offset(read):
    start = read(["2025-07-01T14:00:00+02:00", "2025-07-01T14:00:01+02:00"]).start
    assert (start.hour, start.tzinfo) == (14, timezone(timedelta(hours=2)))


def test_time_that_goes_back_is_refused_with_its_line(read):
    with pytest.raises(InputError, match=r"line 5: time goes back from 2 s to 1\.5 s"):
        read([0, 1, 2, 1.5, 3])


def test_one_missing_row_is_a_gap_unless_the_user_allows_it(read, notices):
    recording = read([0, 1, 2, 4, 5])
    assert_allclose(recording.at(np.array([2, 2.1, 3.9, 4]))[0], [50.002, nan, nan, 50.003])
    assert recording.samples == recording.window("0", "5").samples == 5
    assert "line 5: a gap of 2 s after 2 s" in notices[2]
    assert_allclose(read([0, 1, 2, 4, 5], max_gap_s=2).at(np.array([3]))[0], [50.0025])


def test_an_uneven_clock_or_a_slower_file_makes_no_gap(read):
    assert not np.isnan(read([0, 0.1, 0.23, 0.3, 0.4], [0.5, 1.5, 2.5]).frequency_hz).any()


def test_many_gaps_make_few_notices(read, notices):
    read([t for t in range(1000) if t % 10 != 5])
    assert len(notices) == 2 + 5 + 1
    assert notices[-1].startswith("100 gap(s), 200 s in all")


def test_rows_that_share_a_time_need_a_sample_period(read):
    times = ["12:00:00"] * 2 + ["12:00:01"] * 4 + ["12:00:02"] * 3
    with pytest.raises(InputError, match="--sample-period"):
        read(times)
    assert read(times, sample_period_s=0.25).t_s.tolist() == [row / 4 for row in range(9)]


@pytest.mark.parametrize("text", ["f\n50.01\n50.02\n50.03\nEnd\n", "50,01\n50,02\n50,03\n"])
def test_a_file_with_no_time_needs_a_sample_period(tmp_path, text):
    path = tmp_path / "f.csv"
    path.write_text(text)
    with pytest.raises(InputError, match="--sample-period"):
        read_recording([path], 50)
    recording = read_recording([path], 50, Hints(sample_period_s=0.1))
    assert recording.t_s.tolist() == [0, 0.1, 0.2]
    assert recording.frequency_hz.tolist() == [50.01, 50.02, 50.03]


def test_files_are_put_in_order_and_a_shared_edge_is_read_once(read, notices):
    times = [f"2025-01-01 00:00:0{second}" for second in range(5)]
    assert read(times[2:], times[:3]).frequency_hz.tolist() == [
        50.003,
        50.004,
        50.005,
        50.001,
        50.002,
    ]
    assert "0.csv, line 2: left out 1 row(s) that repeat" in notices[-1]


def test_files_that_each_count_from_zero_follow_one_another(read, notices):
    assert read([0, 1, 2], [0, 1]).t_s.tolist() == [0, 1, 2, 3, 4]
    assert "its time starts again" in notices[-1]


def test_dated_and_undated_files_do_not_mix(read):
    with pytest.raises(InputError, match="count time in different ways"):
        read([0, 1], ["2025-01-01 00:00:00"])


def records(*rows):
    header = "# bessd records, format 1\ntime,monotonic_s,v_ac_v,grid_voltage_v,frequency_hz,p_kw\n"
    return header + "".join(f"2025-04-28T{t}Z,{mono},300,{grid},0\n" for t, mono, grid in rows)


def test_a_folder_of_records_is_one_recording(tmp_path, notices):
    closed = records(("11:59:59.800", 7.0, ","), ("11:59:59.900", 7.1, "20200,50.1"))
    running = records(("12:00:00.000", 7.2, "19800,49.9"), ("12:00:00.100", 7.3, "20000,49.95"))
    (tmp_path / "11.csv.gz").write_bytes(gzip.compress(closed.encode()))
    (tmp_path / "12.csv").write_text(running.removesuffix("5,0\n"))  # a crash cut 49.95 to 49.9
    (tmp_path / "12.csv.gz").write_bytes(b"\x1f\x8b")
    (tmp_path / "13.csv").write_text(records())
    (tmp_path / "14.csv").write_text("")
    recording = read_recording([tmp_path], 50, notify=notices.append, site_voltage_v=20000)
    assert recording.t_s.tolist() == [0, 0.1, 0.2]
    assert_allclose(recording.frequency_hz, [nan, 50.1, 49.9])
    assert_allclose(recording.voltage_pu, [nan, 1.01, 0.99])
    assert recording.start == datetime(2025, 4, 28, 11, 59, 59, 800_000, UTC)
    assert any("12.csv, line 4: left out 1 row(s)" in notice for notice in notices)


def test_records_follow_the_daemons_clock_but_a_restart_is_a_gap(tmp_path):
    clocks = [("10:00:00.000", 9.0), ("10:00:00.100", 9.1), ("09:59:30.200", 9.2)]  # set back
    clocks += [("10:05:00.300", 9.3), ("10:05:00.400", 9.4)]  # set forward
    clocks += [("10:06:00.400", 2.0), ("10:06:00.500", 2.1)]  # restarted
    (tmp_path / "10.csv").write_text(records(*((*clock, "20000,50") for clock in clocks)))
    recording = read_recording([tmp_path], 50)
    assert_allclose(
        recording.t_s[recording.frequency_hz == 50], [0, 0.1, 0.2, 0.3, 0.4, 60.4, 60.5]
    )
    assert_allclose(recording.at(np.array([0.15, 0.25, 30]))[0], [50, 50, nan])
    assert recording.window("10:06:00.4").duration_s == pytest.approx(0.1)


def test_records_of_a_later_format_are_refused(tmp_path):
    (tmp_path / "10.csv").write_text(records().replace("format 1", "format 2"))
    with pytest.raises(InputError, match="format '2'"):
        read_recording([tmp_path], 50)
