"""Recordings as they are really saved: layouts, columns, units and limits."""

import gzip
import io
import lzma
import os
import sys
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from bessd.analysis.reader import Hints, read_recording, read_voltage, source
from bessd.errors import InputError
from tests.support import real_data

HZ = [50.012, 49.987, 50.003, 49.951]
ROWS = [f"2025-04-28 12:00:0{second},{hz}" for second, hz in enumerate(HZ)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "time,frequency\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_row(template, header):
    return header + "\n" + "".join(template.format(*row.split(",")) + "\n" for row in ROWS)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def counted(header, *cells):
    return f"t,{header}\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells))


@pytest.fixture
def notices():
    return []


@pytest.fixture
def read(tmp_path, notices):
    def read(content, nominal_hz=50, site_v=None, **hints):
        path = tmp_path / "grid.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(
            [path], nominal_hz, Hints(**hints), notices.append, site_voltage_v=site_v
        )

    return read


SAVED_AS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "quoted decimal commas": each_row('"{}","{}"', '"time","f"').replace(".", ","),
    "aligned with spaces": "date time f\n" + BODY.replace(",", "    "),
    "spaces around cells": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Latin-1": ("Réseau\nheure,Fréquence\n" + BODY).encode("latin-1"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped({"readme.txt": "Hello", "__MACOSX/._a.csv": "\0", "a.csv": CLEAN}),
    "xz": lzma.compress(CLEAN.encode()),
    "gzip within zip": zipped({"a.csv.gz": gzip.compress(CLEAN.encode())}),
    "no header": BODY,
    "a title and no header": "Frequency report\n\n" + BODY,
    "details above": "sep=,\nExported,2025-05-01\nRate,1\nSite; north\n\n" + CLEAN,
    "a header in a comment": "# " + CLEAN,
    "group names and units": "Clock,Grid\ntime,frequency\nUTC,Hz\n" + BODY,
    "a footer": CLEAN + "\nTotal,199.953\nEnd of report\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "only rows of separators": CLEAN + ",\n,\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "among other columns": each_row("50,7,{1},ok,{0}", "soc_pct,id,Freq (Hz),status,Zeit"),
    "beside its nominal and its rate": each_row("{},50,0.01,{}", "time,f_nom,df/dt,f"),
    "an unknown name": each_row("{},3,{}", "when,count,Value"),
    "notes with line ends": each_row('{},"a,\n""b""",{}', "time,note,f"),
    "units in the cells": each_row("{},{} Hz", "time,f"),
    "newest first": "time,f\n" + "\n".join(reversed(ROWS)),
    "a row twice": CLEAN + ROWS[-1],
}


@pytest.mark.parametrize("block_bytes", [7, source.BLOCK_BYTES])
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_recording(read, monkeypatch, form, block_bytes):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr("bessd.analysis.reader.table.HEAD_LINES", 12)
    recording = read(SAVED_AS[form])
    assert recording.t_s.tolist() == [0, 1, 2, 3]
    assert recording.frequency_hz.tolist() == HZ
    zone = UTC if form == "group names and units" else None
    assert recording.start == datetime(2025, 4, 28, 12, tzinfo=zone)
    assert recording.voltage_pu is None


def test_a_clean_file_gets_one_notice_for_each_column(read, notices, tmp_path):
    assert read(CLEAN).samples == 4
    assert notices == [
        f"{tmp_path}/grid.csv: time from 'time' (date and time)",
        f"{tmp_path}/grid.csv: frequency from 'frequency' (Hz)",
    ]


def test_a_file_cannot_drive_the_terminal_through_a_notice(read, notices):
    read("time,f \x1b[2J\n" + BODY)
    assert "\\x1b[2J" in notices[1] and "\x1b" not in notices[1]


def test_a_pipe_can_bring_an_archive(monkeypatch):
    out, into = os.pipe()
    os.write(into, zipped({"a.csv": CLEAN}))
    os.close(into)
    with os.fdopen(out) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert read_recording([Path("-")], 50).frequency_hz.tolist() == HZ


@pytest.mark.parametrize(
    ("header", "cells", "hints"),
    [
        ("f", (50012, 49980), {}),
        ("deviation_mhz", (12, -20), {}),
        ("Frequency deviation", (12, -20), {}),
        ("df [Hz]", (0.012, -0.02), {}),
        ("Value", (0.012, -0.02), {}),
        ("Value", (12, -20), {}),
        ("Value", (12, -20), {"frequency_unit": "deviation-mhz"}),
    ],
)
def test_the_frequency_may_be_in_millihertz_or_a_deviation(read, header, cells, hints):
    assert_allclose(read(counted(header, *cells), **hints).frequency_hz, [50.012, 49.98])


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize(
    ("header", "cells", "hints"),
    [
        ("frequency_pu", (0.997, 1.002), {}),
        ("Freq [p.u.]", (0.997, 1.002), {}),
        ("frequency", (0.997, 1.002), {}),
        ("Frequency (%)", (99.7, 100.2), {}),
        ("df per unit", (-0.003, 0.002), {}),
        ("frequency_pu", (-0.003, 0.002), {}),
        ("Frequency deviation %", (-0.3, 0.2), {}),
        ("frequency_hz", (0.997, 1.002), {"frequency_unit": "pu"}),
    ],
)
def test_the_frequency_may_be_a_share_of_nominal(read, header, cells, hints, nominal_hz):
    recording = read(counted(header, *cells), nominal_hz, **hints)
    assert_allclose(recording.frequency_hz / nominal_hz, [0.997, 1.002])


def test_values_per_unit_under_a_name_in_hertz_are_not_guessed_at(read):
    with pytest.raises(InputError, match="--frequency-unit pu"):
        read(counted("frequency_hz", 0.997, 1.002))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,frequency, ", "{},{},0"),
        ('time;frequency;"";', "{};{};ok;7"),
        ("time\tfrequency\t\t", "{}\t{}\t1\t"),
        (",time,,frequency,", "a,{},b,{},c"),
    ],
)
def test_a_column_may_have_no_name(read, header, row):
    assert read(each_row(row, header)).frequency_hz.tolist() == HZ


def test_a_trailing_separator_does_not_hide_a_cell_split_by_its_decimal_comma(read):
    with pytest.raises(InputError, match="cells, but the header has 2"):
        read("t,frequency,\n0,49,98,\n1,49,97,\n2,50,01,\n")


@pytest.mark.parametrize(
    ("rows", "hz", "named"),
    [
        ([20], 65.4, True),
        ([0], 59.2, True),
        ([39], 61, True),
        ([20, 21, 22], 55, True),
        (range(20, 40), 59, False),  # a step
        ([20], 59.7, False),
    ],
)
def test_a_spike_is_named_and_kept(read, notices, rows, hz, named):
    cells = [hz if row in rows else 60.01 for row in range(40)]
    assert read(counted("f", *cells), 60).frequency_hz.tolist() == cells
    spikes = [notice.partition(", line ")[2] for notice in notices if "a spike" in notice]
    assert spikes == [
        f"{row + 2}: a spike to {hz} Hz at {row} s, among rows near 60.01 Hz"
        for row in rows
        if named
    ]


def test_a_deviation_is_from_the_sites_own_nominal_even_when_it_looks_like_hertz(read):
    assert_allclose(read(counted("df (mHz)", 50, 51), 60).frequency_hz, [60.05, 60.051])


def test_the_nominal_frequency_is_inferred_when_there_is_no_site(read):
    assert read(counted("f", 59.9, 60.1), None).nominal_frequency_hz == 60
    assert read(CLEAN, None).nominal_frequency_hz == 50


@pytest.mark.parametrize("bad", ["", "NaN", "inf", "n/a", "#DIV/0!", "0", "-9999", "44.9", "5\0"])
def test_an_invalid_value_is_a_reported_dropout(read, notices, bad):
    recording = read(counted("f", 47.5, 50, bad, 50, 55))
    assert_allclose(recording.at(np.array([0, 1, 1.5, 2.5, 4]))[0], [47.5, 50, nan, nan, 55])
    assert "line 4: the frequency is missing or invalid in 1 row(s) from 2 s" in notices[2]


def test_a_row_with_a_cell_too_many_is_not_guessed_at(read, notices):
    recording = read(counted("f", 50, 50, "49,9", 50, 50))
    assert np.isnan(recording.at(np.array([2.0]))[0][0])
    assert "line 4: left out 1 row(s)" in notices[2]


@pytest.mark.parametrize(
    ("header", "nominal", "hints"),
    [
        ("voltage", 20000, {}),
        ("U [kV]", 20, {}),
        ("V", 20, {}),
        ("V_L1", 20000 / 3**0.5, {}),
        ("Spannung", 20 / 3**0.5, {}),
        ("v_pu", 1, {}),
        ("Voltage (%)", 100, {}),
        ("voltage", 400 / 3**0.5, {"voltage_nominal_v": 400}),
        ("voltage", 380, {"voltage_nominal_v": 380_000}),
        ("level", 20000, {"voltage_column": "3"}),
    ],
)
def test_a_voltage_becomes_per_unit(read, header, nominal, hints):
    cells = [f"50,{pu * nominal}" for pu in (1.02, 0.99, 0.001, -1)]
    recording = read(counted(f"f,{header}", *cells), site_v=20000, **hints)
    assert_allclose(recording.voltage_pu, [1.02, 0.99, 0.001, nan])


@pytest.mark.parametrize(("header", "value"), [("v", 230), ("v", 22000), ("voltage_v", 20)])
def test_a_voltage_from_another_level_is_left_out_with_a_notice(read, notices, header, value):
    assert read(counted(f"f,{header}", *[f"50,{value}"] * 2), site_v=20000).voltage_pu is None
    assert "--voltage-nominal" in notices[-1] and "left out" in notices[-1]


def test_three_phases_are_averaged_and_a_row_of_totals_does_not_hide_their_level(read):
    text = counted("f,Va,Vb,Vc,v_dc", *["50,392,400,420,700"] * 2) + "Total,100,784,800,840,1400"
    assert_allclose(read(text, site_v=400).voltage_pu, [1.01, 1.01])


def test_of_two_buses_the_first_is_taken_unless_a_flag_names_the_other(read, notices):
    text = counted("Bus1.V,Bus1.F,Bus2.V,Bus2.F", *["1.01,50.1,1.02,50.2"] * 2)
    first, second = read(text), read(text, frequency_column="bus2.f")
    assert (first.frequency_hz[0], first.voltage_pu[0]) == (50.1, 1.01)
    assert (second.frequency_hz[0], second.voltage_pu[0]) == (50.2, 1.02)
    assert "could also be 'Bus2.F'; see --frequency-column" in notices[0]
    assert read(text, voltage_column="none").voltage_pu is None


def test_a_voltage_can_come_from_a_file_with_no_frequency(tmp_path):
    path = tmp_path / "voltage.csv"
    path.write_text("0,20.2\n1,19.8\n2,20\n")
    assert_allclose(read_voltage([path], Hints(), 20000).at(np.array([0, 0.5]))[1], [1.01, 1])
    with pytest.raises(InputError, match="--voltage-nominal"):
        read_voltage([path], Hints(), 400)


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        ("", {}, "the file is empty"),
        ("time,f\n", {}, "no rows of data"),
        (counted("f", 50), {}, "at least two rows"),
        (counted("f", 60, 59.9), {}, "is from a 60 Hz grid, not one of 50 Hz"),
        (counted("f", 40, 40), {}, "never within 10% of 50 Hz"),
        (counted("df", 2, -3), {}, "--frequency-unit deviation-hz or"),
        (counted("p_kw,soc_pct", "1,50", "2,50"), {}, "no frequency among 't', 'p_kw', 'soc_pct'"),
        (counted("f", "50,1", "50,2"), {}, "line 3: 3 cells, but the header has 2"),
        (counted("f", 50, '"50', 50), {}, "line 3: a quotation mark is never closed"),
        (counted("f,v", "50,230", "50,230"), {"voltage_nominal_v": 110}, "far from"),
        (CLEAN, {"voltage_nominal_v": 400}, "found no voltage"),
        (CLEAN, {"frequency_column": "hz"}, "'hz' is not a column; there are 'time', 'frequency'"),
        (CLEAN, {"frequency_unit": "rpm"}, "--frequency-unit takes hz, mhz"),
        (CLEAN, {"sample_period_s": nan}, "--sample-period must be a number above zero"),
        (CLEAN, {"timezone": "Mars/Olympus"}, "--timezone takes a name"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "damaged or cut short"),
        (lzma.compress(CLEAN.encode())[:20] + bytes(99), {}, "damaged or cut short"),
        (zipped({"a.csv": CLEAN})[:-30], {}, "damaged or cut short"),
        (zipped({"[Content_Types].xml": "", "xl/a.xml": ""}), {}, "save the sheet as CSV"),
        (b"\xaa\x31\x00\x86" + bytes(range(11, 200)), {}, "not a text file"),
        (CLEAN + "9" * 100_001, {}, "line 6: longer than the limit of 100 kB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_gets_a_message_that_says_why(read, content, hints, message):
    with pytest.raises(InputError, match=message):
        read(content, **hints)


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lzma.compress, lambda data: zipped({"a.csv.gz": gzip.compress(data)})],
    ids=["plain", "gzip", "xz", "gzip within zip"],
)
def test_a_file_past_the_size_limit_is_refused_before_it_is_parsed(read, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="larger than the limit of 1 MB"):
        read(pack(b"x" * 1_000_001))  # parsing would have refused the line's length


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_recording([tmp_path / "absent.csv"], 50)


@pytest.mark.parametrize(
    ("name", "samples", "duration_s", "start", "column", "separator"),
    [
        ("ce-2025-04-28", 43200, 43199, datetime(2025, 4, 28, 6), 2, ";"),
        ("gb-2019-08-09", 601, 600, datetime(2019, 8, 9, 15, 50), 1, ","),
        ("toledo-2025-04-28", 3600, 7198, datetime(2025, 4, 28, 11), 3, ","),
        ("us-event-30fps", 4500, 149.97, None, 3, ","),
    ],
)
def test_real_files_need_no_flags(name, samples, duration_s, start, column, separator):
    path = real_data(f"frequency/{name}.csv")
    recording = read_recording([path], None, site_voltage_v=20000)
    cells = [line.split(separator)[column] for line in path.read_text().splitlines()[1:]]
    expected_hz = np.array([float(cell.replace(",", ".")) for cell in cells])
    expected_hz[expected_hz < 45] = nan
    assert_allclose(recording.frequency_hz, expected_hz, rtol=0)
    assert (recording.samples, recording.duration_s) == (samples, duration_s)
    assert (recording.start, recording.voltage_pu) == (start, None)
