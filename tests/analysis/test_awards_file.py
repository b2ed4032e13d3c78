import pytest

from bessd.analysis.reader import Hints
from bessd.cli.trading_files import awards_in
from bessd.errors import InputError
from tests.services.harness import epoch_s

NOW_S, MIDNIGHT_S = epoch_s("2027-02-28T12:00Z"), epoch_s("2027-03-01T00:00+01:00")
WON = {("fcr", 0, 4, 3000), ("fcr", 4, 8, 1500), ("afrr-up", 0, 4, 0), ("afrr-up", 4, 8, 2000)}
CLEAN = """service,start,end,capacity_kw
fcr,2027-03-01T00:00+01:00,2027-03-01T04:00+01:00,3000
afrr-up,2027-03-01T00:00+01:00,2027-03-01T04:00+01:00,0
fcr,2027-03-01T04:00+01:00,2027-03-01T08:00+01:00,1500
afrr-up,2027-03-01T04:00+01:00,2027-03-01T08:00+01:00,2000
"""
GERMAN = """Zuschläge für Montag

Datum;Von;Bis;Produkt;Angebot [MW];Zuschlag [MW];Preis [€/MW]
01.03.2027;00:00;04:00;FCR;4,0;3,0;61,20
01.03.2027;04:00;08:00;FCR;4,0;1,5;55,10
;;;;;;
01.03.2027;00:00;04:00;aFRR up;2,0;0;0
01.03.2027;04:00;08:00;aFRR up;2,0;2,0;12,75
"""
WIDE = """Date\tBlock\tFCR (MW)\tFCR price (EUR/MW)\taFRR-up (kW)
2027-03-01\t00:00 - 04:00\t3\t61.2\t
2027-03-01\t04:00 - 08:00\t1.5\t55.1\t2000
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", services=("fcr", "afrr-up"), column=None, **hints):
        (path := tmp_path / "awards.csv").write_bytes(text.encode(encoding))
        hints = Hints(**{"timezone": "Europe/Berlin"} | hints)
        awards = awards_in(path, services, column, hints, NOW_S).to_come(NOW_S)
        return {
            (a[0], (a[1] - MIDNIGHT_S) / 3600, (a[2] - MIDNIGHT_S) / 3600, a[3]) for a in awards
        }

    return read


def reversed_rows(text):
    heading, *rows = text.splitlines()
    return "\n".join([heading, *reversed(rows)])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.upper().replace(",", ";").replace("\n", "\r\n"), "utf-8-sig"),
        (reversed_rows(CLEAN), "utf-8"),
        (GERMAN, "cp1252"),
        (WIDE, "utf-16"),
    ],
)
def test_a_table_as_people_save_it_gives_the_same_awards(read, text, encoding):
    assert read(text, encoding) == WON


def test_a_site_with_one_awarded_service_needs_no_name_in_the_table(read):
    text = "start,capacity [MW]\n2027-03-01 00:00,3\n2027-03-01 04:00,1.5\n"
    assert read(text, services=["fcr"]) == {each for each in WON if each[0] == "fcr"}
    with pytest.raises(InputError, match="add a column called service"):
        read(text)


def test_the_block_in_which_the_clocks_go_forward_is_an_hour_shorter(read):
    text = "service,start,end,kW\nfcr,2027-03-28 00:00,2027-03-28 04:00,1\n"
    ((_, start_h, end_h, _),) = read(text)
    assert end_h - start_h == 3


@pytest.mark.parametrize(
    ("text", "hints", "cause"),
    [
        (CLEAN.replace("afrr-up", "afrr"), {}, "line 3, column service: .* did you mean afrr-up"),
        (CLEAN.replace(",1500", ",-1500"), {}, "line 4, column capacity_kw: should be greater"),
        (CLEAN.replace(",1500", ","), {}, "line 4, column capacity_kw: the cell is empty"),
        (CLEAN.replace("capacity_kw", "capacity"), {}, "give --awards-option unit=mw"),
        (CLEAN.replace("2027", "2026"), {}, "the last of these awards ended"),
        (CLEAN.replace("2027", "2072"), {}, "more than a year from now"),
        (GERMAN, {"timezone": None}, "has no time zone; .* --timezone Europe/Berlin"),
        (GERMAN.replace("Zuschlag", "Rest"), {}, "name it with --awards-column"),
        ("service,duration_s,capacity_kw\nfcr,60,1\n", {}, "found no start"),
        ("service,start,end,capacity_kw\n", {}, "it has no rows"),
    ],
)
def test_a_table_that_is_unclear_is_refused_with_its_cause(read, text, hints, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **hints)


def test_the_advice_works(read):
    assert read(GERMAN.replace("Zuschlag", "Rest"), column="Rest [MW]") == WON
    assert read(CLEAN.replace("capacity_kw", "capacity"), power_unit="kw") == WON
