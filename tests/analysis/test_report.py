import csv
import gzip
import io
import re
from contextlib import chdir
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from bessd.analysis.page import new_figure
from bessd.analysis.report import plots, tables
from bessd.analysis.report.document import report
from bessd.analysis.report.files import read_records
from bessd.analysis.report.plane import curves_figure
from bessd.analysis.report.rows import CLOCK_STEP, GAP, RESTART
from bessd.analysis.report.summary import Summary
from bessd.analysis.report.traces import MAX_BINS, MAX_POINTS, Cloud, Envelope
from bessd.cli import main
from bessd.errors import InputError
from bessd.records import columns
from tests.study.commands import in_process
from tests.support import REFERENCE, make_site

NOON_S = datetime(2025, 4, 28, 12, tzinfo=UTC).timestamp()
USUAL = {
    "state": "serving", "limit": "none", "faults": "", "fallbacks": "", "frequency_hz": 49.955,
    "p0_kw": 360.0, "p_set_kw": 360.0, "p_kw": 360.0, "v_ac_v": 300.0, "v_dc_v": 650.5,
    "soc_pct": 50.0, "solve_ms": 0.2,
}  # fmt: skip
IDLE = {"p0_kw": 0, "p_set_kw": 0}


def rows(count, from_s=0.0, wall_s=NOON_S, **changes):
    """Ten rows at 360 kW are 0.1 kWh."""
    lines = []
    for t_s in from_s + np.arange(count) / 10:
        time = datetime.fromtimestamp(wall_s + t_s, UTC).isoformat(timespec="milliseconds")
        cells = USUAL | {"time": time[:-6] + "Z", "monotonic_s": f"{500 + t_s:.4f}"} | changes
        lines.append(",".join(str(cells.get(name, 0)) for name in columns.COLUMNS) + "\n")
    return "".join(lines)


def summarise(folder, *texts, notices=None):
    for index, text in enumerate(texts):
        (folder / f"{index}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    notify = pytest.fail if notices is None else notices.append
    return Summary(read_records([folder], notify), 0.1, traced=True)


def bessd(*arguments, cwd):
    with chdir(cwd):
        return in_process(main, *arguments)


# A set-point shows in the measurement of the row after it.
MIXED = (
    columns.HEADER
    + rows(10)
    + rows(1, 1, limit="p_min", p0_kw=-1080, p_set_kw=-720)
    + rows(19, 1.1, limit="p_min", p0_kw=-1080, p_set_kw=-720, p_kw=-720, fallbacks="optimizer")
    + rows(1, 3, state="faulted", faults="battery_warning grid_silent", p_kw=-720, **IDLE)
    + rows(9, 3.1, state="faulted", faults="grid_silent", p_kw=0, frequency_hz="", **IDLE)
    + rows(5, 4, faults="battery_warning", p_kw=0, refusals=2, **IDLE)
)  # fmt: skip


def check_mixed(summary):
    by_limit = summary.energy[False]
    assert (summary.cycles, summary.refusals, summary.interruption_count) == (45, 2, 0)
    assert by_limit.total[:4] == approx((4.5, 0.1, 0.4, 0.7))
    assert list(by_limit.limits) == ["p_min"]
    assert (by_limit.tse_kwh, by_limit.limits["p_min"].shortfall_kwh) == approx((0.4, 0.2))
    assert summary.state_s == approx({"serving": 3.5, "faulted": 1})
    faults = {
        name: (episodes.count, round(episodes.seconds, 3))
        for name, episodes in summary.faults.items()
    }
    assert faults == {"grid_silent": (1, 1), "battery_warning": (2, 0.6)}
    assert summary.faults["grid_silent"].first_s == NOON_S + 3
    assert summary.fallbacks == {"optimizer": 19}


def test_totals_are_the_same_wherever_the_files_are_split(tmp_path):
    lines = MIXED.splitlines(keepends=True)
    for split in (3, 12, 13, 32, 35, 46):
        second = gzip.compress((columns.HEADER + "".join(lines[split:])).encode())
        check_mixed(summarise(tmp_path, "".join(lines[:split]), second))


def resaved(text, separator, decimal, quoting=csv.QUOTE_MINIMAL, time=str):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, quoting=quoting)
    for first, *rest in csv.reader(text.splitlines()):
        rest += [""] * (len(columns.COLUMNS) - 1 - len(rest))
        writer.writerow([time(first), *(cell.replace(".", decimal) for cell in rest)])
    return out.getvalue()


def without_fractions(time):
    return re.sub(r"(\d+)-0(\d)-(\d+)T(.*)\..*", r"\2/\3/\1 \4", time)


@pytest.mark.parametrize(
    "text",
    [
        resaved(MIXED, ";", ",").encode("utf-8-sig"),
        resaved(MIXED, "\t", ",").encode("utf-16"),
        resaved(MIXED, ",", ",", csv.QUOTE_ALL),
        resaved(MIXED, ",", ".", time=without_fractions),
        MIXED.partition("\n")[2],
        "".join(f"new,{line}" for line in MIXED.splitlines(keepends=True)[1:]),
    ],
    ids=["semicolons", "utf-16", "quoted", "short times", "no mark", "another column"],
)
def test_a_spreadsheets_copy_gives_the_same_totals(tmp_path, text):
    check_mixed(summarise(tmp_path, text))


def test_a_row_cut_anywhere_by_a_crash_is_whole_or_left_out(tmp_path):
    last = rows(1, 1)
    for kept in range(1, len(last), 3):
        notices = []
        summary = summarise(tmp_path, columns.HEADER + rows(10) + last[:kept], notices=notices)
        assert summary.cycles == 11 - len(notices)
        assert summary.energy[False].total.tde_kwh == approx(summary.cycles / 100)
        assert summary.lowest["solve_ms"] == 0.2


def test_a_damaged_power_is_reported_and_not_taken_for_zero(tmp_path):
    notices, text = [], rows(5) + rows(1, 0.5, p_kw="#VALUE!") + rows(4, 0.6)
    summary = summarise(tmp_path, columns.HEADER + text, notices=notices)
    assert notices == [f"{tmp_path}/0.csv, line 8: left out 1 cut or unreadable row(s)"]
    assert summary.energy[False].total.tde_kwh == approx(0.1)


def test_empty_and_repeated_files_are_left_out(tmp_path):
    notices = []
    check_mixed(summarise(tmp_path, "", MIXED, columns.HEADER, MIXED, notices=notices))
    assert [notice.endswith("it is left out") for notice in notices] == [True] * 3


@pytest.mark.parametrize(
    ("later", "kind"),
    [
        (rows(10, 1, NOON_S - 7200), CLOCK_STEP),
        (rows(10, 1, NOON_S + 1e8), CLOCK_STEP),
        (rows(10, 600), GAP),
        (rows(10, -400, NOON_S + 1000), RESTART),
        (rows(10, 1.5, state="waiting"), RESTART),
    ],
    ids=["back", "forward", "gap", "reboot", "quick restart"],
)
def test_an_interruption_is_listed_and_adds_no_energy(tmp_path, later, kind):
    summary = summarise(tmp_path, columns.HEADER + rows(10), columns.HEADER + later)
    assert [interruption.kind for interruption in summary.interruptions] == [kind]
    assert summary.energy[False].total[:2] == approx((2, 0.2))


def test_a_dry_run_is_never_counted_as_delivered(tmp_path, site):
    summary = summarise(tmp_path, columns.HEADER + rows(20, dry_run=1, p_kw=5) + rows(10, 60))
    assert tables.energy(summary).rows[2] == ["Discharged (TDE), kWh", "0.10", "0.20"]
    assert "For 2.0 s this was a dry run" in report("", summary, tables.Clock(), site).html()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MIXED.replace("format 1", "format 2"), "have format '2'"),
        (resaved(MIXED.replace("format 1", "format 12"), ";", ",", csv.QUOTE_ALL), "format '12'"),
        (MIXED.replace(",p_kw,", ",power,"), "lost their column p_kw"),
        (MIXED.replace("2025-04-28T", "01/02/2025 "), "the day or the month first"),
        ("time,frequency_hz\n0,50\n1,50\n", "not bessd's records"),
        (columns.HEADER, "no rows of records"),
    ],
    ids=["newer", "newer resaved", "column", "dates", "recording", "no rows"],
)
def test_what_cannot_be_read_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        summarise(tmp_path, text, notices=[])


def test_solve_times_are_within_a_bin_of_the_true_percentiles(tmp_path):
    text = rows(98, solve_ms=0.3) + rows(1, 9.8, solve_ms=7) + rows(1, 9.9, solve_ms=50)
    summary = summarise(tmp_path, columns.HEADER + text)
    assert [summary.solve_ms(share) for share in (0.5, 0.99, 1)] == approx([0.3, 7, 50], rel=0.025)


def test_an_envelope_keeps_the_extremes_of_each_bin():
    rng, envelope = np.random.default_rng(0), Envelope()
    values = rng.normal(size=1024 * 1000)
    for block in np.split(values, np.unique([1, 2, *rng.integers(1, len(values), 300)])):
        envelope.add(block)
    low, high = envelope.bounds
    assert len(envelope.low) == MAX_BINS
    assert (low == values.reshape(1000, -1).min(axis=1)).all()
    assert (high == values.reshape(1000, -1).max(axis=1)).all()


def test_a_cloud_stays_small_and_keeps_an_outlier():
    rng, cloud = np.random.default_rng(0), Cloud()
    cloud.add(np.array([900 - 900j]))
    for _ in range(10):
        cloud.add(rng.uniform(-500, 500, 5000) + 1j * rng.uniform(-500, 500, 5000))
    assert 1000 < len(cloud.points) <= 2 * MAX_POINTS
    assert 900 - 900j in cloud.points


def test_the_time_axis_tells_the_truth_across_a_gap(tmp_path):
    axes = new_figure().subplots()
    text = columns.HEADER + rows(300) + rows(300, 86400 + 3)
    plots.label_time(axes, summarise(tmp_path, text), tables.Clock())
    assert axes.get_xticks().tolist() == [0, 100, 200, 370, 470, 570]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert labels[2:5] == ["12:00:20", "12:00:10\n2025-04-29", "12:00:20"]


def test_a_run_with_no_readings_still_gets_a_page(tmp_path, site):
    blank = dict.fromkeys(("frequency_hz", "p_kw", "q_kvar", "v_ac_v", "v_dc_v", "soc_pct"), "")
    text = rows(1, state="waiting", faults="converter_silent", **IDLE, **blank)
    page = report("", summarise(tmp_path, columns.HEADER + text), tables.Clock(), site).html()
    assert "No usable reply from the converter." in page


def test_the_command_writes_one_page_in_which_text_stays_text(tmp_path):
    (tmp_path / "r.csv").write_text(MIXED.replace("battery_warning", "<script>\x1b"))
    result = bessd("report", "r.csv", "-c", REFERENCE, cwd=tmp_path)
    assert (result.status, result.err) == (0, "wrote report.html\n")
    assert re.search(r"p_min .* 2.0 s +0.40 +0.20 +0.00\n", result.out)
    assert "\x1b" not in result.out
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3


def test_the_plot_shows_the_scaled_curves():
    figure = curves_figure(make_site({"converter.capability.scale": 0.5}))
    assert [axes.get_title("left") for axes in figure.axes] == ["270 V AC", "300 V AC", "330 V AC"]
    p_kw, q_kvar = {line.get_label(): line for line in figure.axes[1].lines}["600 V DC"].get_data()
    assert (p_kw.max(), q_kvar.max(), q_kvar.min()) == approx((340, 327, -360))


def test_check_draws_the_plot(tmp_path):
    assert bessd("check", "-c", REFERENCE, "--plot", "c.png", cwd=tmp_path).status == 0
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
