"""Plain tables of numbers, in which every cell must be right."""

import io
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bessd.analysis.reader import read_columns, read_recording, source
from bessd.analysis.reader.numbers import numbers
from bessd.errors import InputError

NAMES = ("p0_kw", "soc_pct")
HEADER = "p0_kw,soc_pct\n"


@pytest.fixture
def read(monkeypatch):
    def read(text, notify=print):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return read_columns(Path("-"), NAMES, notify)

    return read


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (HEADER + "-1200.5,50\n3,7.25\n", [2, 3]),
        ("\ufeffSoC pct ;note; P0 (kW)\r\n50;a;-1.200,5;\r\n;;\r\n7,25;;3\r\n", [2, 4]),
        ('Cases, 2025\n\nP0_KW\tSOC_PCT\nkW\t%\n"\u22121 200.5"\t5e1\n+3 kW\t7.25 %\n', [5, 6]),
        ('note,p0_kw,soc_pct\n"a\nb","-1,200.5",50\nc,3,7.25\nTotal,-1197.5,57.25\n', [2, 4]),
        ("# p0_kw soc_pct\n" + HEADER + "-1200.5,50\n3,7.25\n\nExported by me\n", [3, 4]),
    ],
)
def test_any_layout_gives_the_same_numbers_and_their_lines(read, text, lines):
    columns = read(text)
    assert (columns["p0_kw"].tolist(), columns["soc_pct"].tolist()) == ([-1200.5, 3], [50, 7.25])
    assert columns.lines.tolist() == lines


def test_a_header_alone_gives_empty_arrays(read):
    columns = read(HEADER)
    assert [len(columns["p0_kw"]), len(columns["soc_pct"]), len(columns.lines)] == [0, 0, 0]


def test_a_footer_is_not_dropped_in_silence(read):
    notices = []
    read(HEADER + "1,2\nTotal,2\n", notices.append)
    assert notices == ["standard input: took line 3 and any below it for a footer"]


@pytest.mark.parametrize("before", [0, 1, 400])
@pytest.mark.parametrize("after", [0, 1])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,", ", column soc_pct: the cell is empty"),
        ("1", ", column soc_pct: the cell is empty"),
        ("abc,2", ", column p0_kw: 'abc' is not a number"),
        ("abc,def", ", column p0_kw: 'abc' is not a number"),
        ("5 MW,2", ", column p0_kw: '5 MW' is not a number"),
        ("1-2,2", ", column p0_kw: '1-2' is not a number"),
        ("1.2.3,2", ", column p0_kw: '1.2.3' is not a number"),
        ("nan,nan", ", column p0_kw: 'nan' is not a finite number"),
        ("1,1e999", ", column soc_pct: '1e999' is not a finite number"),
        ("1,5,2", ": 3 cells, but the header has 2"),
    ],
)
def test_a_bad_row_is_named_wherever_it_is(read, monkeypatch, row, cause, before, after):
    monkeypatch.setattr(source, "BLOCK_BYTES", 100)
    with pytest.raises(InputError) as error:
        read(HEADER + "1,2\n" * before + f"{row}\n" + "1,2\n" * after)
    assert str(error.value) == f"standard input, line {before + 2}{cause}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p0_kw,soc\n1,2\n", "no column soc_pct; the header has 'p0_kw', 'soc'"),
        ("1,2\n", "no column p0_kw; it has no header"),
        ("p0_kw,soc_pct,P0_kW\n1,2,3\n", "2 columns are called p0_kw"),
        (HEADER + "MW,%\n1,2\n", "the unit below p0_kw is 'MW'"),
        (HEADER + '"1,200",2\n', "line 2, column p0_kw: '1,200' may have a decimal mark or"),
        ("p0_kw;soc_pct\n1.200;2\n", "line 2, column p0_kw: '1.200' may have a decimal mark or"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(st.lists(st.tuples(st.floats(-1e9, 1e9), st.sampled_from([".0f", ".3f", "e", ""]))))
def test_numbers_agree_with_python(cases):
    texts = [format(value, form) for value, form in cases]
    expected = pytest.approx([float(text) for text in texts], rel=3e-16, abs=0)
    assert numbers(texts).tolist() == expected
    assert numbers([text.replace(".", ",") for text in texts], ",").tolist() == expected


PIECES = [*',;\t\n\n"-. #é\0', "0", "1", "50", "50.1", "1e99", "12:00", "1/2/2025 ", "time", "f"]


@given(
    st.sampled_from(["", HEADER, "t,f\n0,50\n", "date;time;f;v\n1.2.2025;1:00;50;1\n"]),
    st.lists(st.sampled_from(PIECES), max_size=25),
)
def test_any_text_gives_rising_times_or_a_message(tmp_path_factory, head, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(head + "".join(pieces))
    with suppress(InputError):
        columns = read_columns(path, NAMES)
        assert len(columns["p0_kw"]) == len(columns.lines)
    with suppress(InputError):
        assert read_recording([path], 50).duration_s > 0
