from datetime import UTC, datetime

import numpy as np
import pytest

from bessd.analysis.reader import Recording
from bessd.analysis.reader.power import read_power
from bessd.errors import InputError

DAY = "time,kW\n" + "".join(f"2025-06-21T{h:02}:00:00+02:00,{h}\n" for h in range(24))


def read(tmp_path, text, kind="generation", column=None, encoding="utf-8"):
    (tmp_path / "power.csv").write_text(text, encoding=encoding)
    return read_power(tmp_path / "power.csv", kind, column, notify=lambda _: None)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t_s,p_kw\n0,0\n900,1.5\n1800,3\n", "utf-8"),
        ("Time,PV (k W)\n45829.5,0\n45829.5104166667,1.5\n45829.5208333333,3\n", "utf-8"),
        ("0,0\n900,1.5\n1800,3\n", "utf-8"),
        ("time,Load (kW),PV (W)\n12:00,7,0\n12:15,8,1500\n12:30,9,3000\n", "utf-8-sig"),
        ("time\tSolar MW\tkWh\n12:00\t-0\t0\n12:15\t-0.0015\t1\n12:30\t-0.003\t2\n", "utf-16"),
        (
            "Anlage Süd\n\nDatum;Uhrzeit;Leistung [kW];Blindleistung [kvar]\n21.06.2025;12:00;0;1\n"
            "21.06.2025;12:15;1,5;1\n;;;\n21.06.2025;12:20;n/a;1\n21.06.2025;12:30;3;1\nSumme;;4,5;\n",
            "cp1252",
        ),
    ],
)
def test_files_as_people_save_them_give_the_same_power(tmp_path, text, encoding):
    log = read(tmp_path, text, encoding=encoding)
    assert log.t_s.tolist() == [0, 900, 1800]
    assert log.kw == pytest.approx([0, 1.5, 3])


def test_one_file_may_hold_both_and_a_flag_settles_a_doubt(tmp_path):
    text = "time,Demand,Wind,PV\n12:00,7,1,2\n12:15,8,3,4\n"
    assert read(tmp_path, text, "load").kw.tolist() == [7, 8]
    assert read(tmp_path, text, column="PV").kw.tolist() == [2, 4]
    with pytest.raises(InputError, match=r"could be 'Wind' or 'PV'.*--generation-column"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "Time,Load [MW]\n05.03.2025 23:45 - 06.03.2025 00:00,1.2\n"
        "06.03.2025 00:00 - 06.03.2025 00:15,0.4\n",
        "Date,Time,kW\n2025-03-05,23:45-24:00,1200\n2025-03-06,00:00-00:15,400\n",
        "year,month,day,hour,minute,load_kw\n2025,Mar,5,23,45,1200\n2025,Mar,6,0,0,400\n",
        "Jahr;Monat;Tag;Uhrzeit;Last\n2025;3;5;23:45;1200\n2025;3;6;00:00;400\n",
        "Zeit;Verbrauch (kWh);PV (kW)\n05.03.2025 23:45;300;7\n06.03.2025 00:00;100;7\n",
        "hour,Interval end,kW\n23,2025-03-06 00:00,1200\n0,2025-03-06 00:15,400\n",
        "time,kWh/h\n2025-03-05 23:45,1200\n2025-03-06 00:00,400\n",
        "Intervallende;Einheit;Wert\n06.03.2025 00:00;MWh;0,3\n06.03.2025 00:15;kWh;100\n",
        "bis,von,kW\n2025-03-06 00:00,2025-03-05 23:45,1200\n2025-03-06 00:15,2025-03-06,400\n",
        "time,Export (kW)\n2025-03-05 23:45,-1200\n2025-03-06 00:00,-400\n2025-03-06 00:15,1\n",
    ],
)
def test_intervals_energies_and_dates_in_parts_give_the_same_load(tmp_path, text):
    log = read(tmp_path, text, "load")
    assert (log.t_s[1], log.clock.at(0)) == (900, datetime(2025, 3, 5, 23, 45))
    assert log.kw[:2] == pytest.approx([1200, 400])


def test_hours_that_count_from_1_to_24_are_ends(tmp_path):
    log = read(tmp_path, "Date,Hour,kW\n" + "".join(f"2025-03-05,{h},5\n" for h in range(1, 25)))
    assert log.clock.at(0) == datetime(2025, 3, 5)


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("Einheit;Sollwert", "MW;0.4 MW;-0.25"),
        ("Einheit;Zone pos;Zone neg", "MW;0.4;0 MW;0;0.25"),
        ("aFRR- (kW);aFRR+ (MW)", ";0.4 -250;"),
        ("Einheit;Zone neg;Zone pos", "kW;-1;401 kW;-250;0"),
        ("Up MW;Down MW", "0.5;0.1 0;0.25"),
    ],
)
def test_an_operators_set_points_keep_their_unit_and_direction(tmp_path, heading, rows):
    first, second = rows.split()
    text = (
        f"Datum;von;bis;{heading}\n2025-03-05;00:00;00:15;{first}\n2025-03-05;00:15;00:30;{second}"
    )
    assert read(tmp_path, text, "afrr").kw == pytest.approx([400, -250])


def test_an_energy_is_refused_where_the_length_of_its_rows_changes(tmp_path):
    rows = "t_s,kWh\n0,1\n900,1\n1800,1\n2700,1\n6300,1\n"
    assert read(tmp_path, rows).kw.tolist() == [4] * 5  # one longer step is a gap
    with pytest.raises(InputError, match="line 5: an energy needs evenly spaced rows"):
        read(tmp_path, rows + "9900,1\n")


@pytest.mark.parametrize(
    ("start", "first_kw"),
    [
        (datetime(2025, 6, 21, 10, 30, tzinfo=UTC), 12.5),
        (datetime(2025, 6, 21, 10, 30), 10.5),
        (datetime(2019, 8, 9, 15, 0), 15),  # another day: by the time of day
        (None, 0),
    ],
)
def test_it_is_set_beside_a_recording_by_the_clock(tmp_path, start, first_kw):
    recording = Recording(np.array([0, 60]), np.array([50, 50]), start=start)
    log = read(tmp_path, DAY).beside(recording, lambda _: None)
    assert np.interp(0, log.t_s, log.kw) == pytest.approx(first_kw)


def test_a_date_and_a_time_may_be_joined_by_another_separator(tmp_path):
    (path := tmp_path / "afrr.csv").write_text(
        "Time,aFRR_SETPOINT_(MW),OFFERED_(MW)\n01.05.2025;00:00:00,-17,4855\n01.05.2025;00:00:04,-2,4855"
    )
    log = read_power(path, "afrr")
    assert (log.t_s.tolist(), log.kw.tolist()) == ([0, 4], [-17_000, -2000])
