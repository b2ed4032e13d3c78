import gzip

import numpy as np
import pytest

from bessd.analysis.fit.battery import fit_battery
from bessd.analysis.fit.circuit import FittedCircuit
from bessd.analysis.fit.schedule import plan_schedule
from bessd.analysis.fit.trace import prepare
from bessd.analysis.reader import battery as reader
from bessd.analysis.reader.battery import BatteryLog, read_battery_log
from bessd.config.site import Site
from bessd.control.plant.commands import Step, dispatch
from bessd.errors import InputError
from bessd.records import columns
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.model import ModelErrors
from tests.analysis.plants import measured, prediction_error, random_plant, run_battery
from tests.support import make_site, site_data


def quiet(notice):
    pass


def small_plant(seed):
    """A battery of a quarter of an hour, which makes for a short test."""
    data = random_plant(np.random.default_rng(seed))
    data["battery"]["capacity"][0]["ah"] = data["battery"]["max_current_a"] / 4
    return data


def fitted(log, **options):
    return fit_battery(prepare(log, notify=quiet, **options), step_pct=10)


def model_of(fit):
    return [row.model_dump() for row in fit.rows]


def pick(log, rows):
    return BatteryLog(*(values[rows] for values in log if values is not None))


@pytest.fixture(scope="module")
def cycling():
    """A plant, and the noisy log of its own schedule."""
    data = small_plant(3)
    site = Site.model_validate(data)
    true = run_battery(site, plan_schedule(site, 50, seed=0).steps)
    return data, measured(true, np.random.default_rng(0))


@pytest.mark.parametrize("seed", [5, 6])
@pytest.mark.long
def test_the_model_predicts_another_run_within_half_a_per_cent(seed):
    rng = np.random.default_rng(seed)
    site = Site.model_validate(data := random_plant(rng))
    log = measured(run_battery(site, plan_schedule(site, 50, seed).steps), rng)
    fit = fit_battery(prepare(log, notify=quiet))
    assert prediction_error(data, model_of(fit)) < 0.005
    assert not fit.warnings
    middle = next(row for row in fit.rows if row.soc_pct == 50)
    rows = site.units[0].battery.model
    true_ohm = np.interp(50, [row.soc_pct for row in rows], [row.rs_ohm for row in rows])
    assert middle.rs_ohm == pytest.approx(true_ohm, rel=0.1)


def uneven(log, rng):
    return pick(log, rng.random(len(log.t_s)) < 0.6)


def with_gaps(log, rng):
    return pick(log, log.t_s % 2000 < 1750)


def voltage_late(log, rng):
    return log._replace(v_v=np.append(log.v_v[0], log.v_v[:-1]))


def with_spikes(log, rng):
    return log._replace(v_v=log.v_v * np.where(rng.random(len(log.t_s)) < 0.003, 0.8, 1))


@pytest.mark.parametrize("spoil", [uneven, with_gaps, voltage_late, with_spikes])
def test_a_spoilt_log_gives_as_good_a_model(cycling, spoil):
    data, log = cycling
    fit = fitted(spoil(log, np.random.default_rng(1)))
    assert prediction_error(data, model_of(fit)) < 0.005


@pytest.mark.long
def test_records_of_a_dispatched_schedule_with_a_slow_bms(tmp_path):
    data = small_plant(3) | {"services": []}
    data["battery"]["capacity"][0]["ah"] /= 3
    data["control"]["period_ms"] = 500
    site = Site.model_validate(data)
    plan = plan_schedule(site, 50, seed=1)
    loop = ClosedLoop(site, 50, ModelErrors(bms_refresh_s=1.0))
    for _ in range(20):
        loop.cycle(50.0)
    loop.submit(dispatch([Step(s, kw, 0.0) for s, kw in plan.steps]))
    cycles = [loop.cycle(50.0) for _ in range(2 * plan.duration_s)]
    assert loop.zeroed_cycles == 0
    rows = list(map(columns.row, cycles))
    (tmp_path / "a.csv.gz").write_bytes(
        gzip.compress("".join([columns.HEADER, *rows[:5000]]).encode(), 1)
    )
    (tmp_path / "b.csv").write_text("".join([columns.HEADER, *rows[5000:]]))

    said = []
    trace = prepare(read_battery_log([tmp_path], {}, notify=quiet), notify=said.append)
    assert "refresh only every 1 s" in said[0]
    assert trace.capacity_ah == pytest.approx(site.units[0].battery.capacity[0].ah, rel=0.02)
    assert prediction_error(data, model_of(fit_battery(trace, 10))) < 0.005


def test_the_slopes_are_those_of_the_voltage(cycling):
    trace = prepare(with_gaps(pick(cycling[1], slice(1500, 2500)), None), notify=quiet)
    circuit = FittedCircuit(trace, np.linspace(trace.soc_pct.min(), trace.soc_pct.max(), 2))
    x = np.array([600, 640, -4, -4.2, -3, -3.4, 5, 5.5, -5, -4.5, 1, 1.5, 0.3, -1, 2, 0.5])
    nudges = 1e-6 * np.eye(len(x))
    expected = [(circuit.voltage_v(x + d) - circuit.voltage_v(x - d)) / 2e-6 for d in nudges]
    assert pytest.approx(np.array(expected), abs=1e-5) == circuit.slopes(x).T


def test_a_branch_that_the_battery_lacks_is_reported_and_left_at_zero():
    data = small_plant(3)
    for row in data["battery"]["model"]:
        row["r_ohm"][2] = 0
    site = Site.model_validate(data)
    true = run_battery(site, plan_schedule(site, 50, seed=0).steps)
    fit = fitted(measured(true, np.random.default_rng(0)))
    assert "identifies 2 of the 3 RC branches" in fit.warnings[0]
    assert all(row.r_ohm[1] > 0 == row.r_ohm[2] for row in fit.rows)


def frequency_reserve(drift_pct_per_h=0.0, e_v=lambda soc_pct: 680 + soc_pct):
    """Twelve hours of 200 Ah that stay near half full, with 40 mΩ and one branch of 20 mΩ, 100 s.

    The BMS's SoC drifts from the true one.
    """
    rng, t_s = np.random.default_rng(0), np.arange(0, 12 * 3600, 10.0)
    soc_pct, branch_v, rows = 50.0, 0.0, []
    for asked_a in np.repeat(rng.normal(0, 150, len(t_s) // 12), 12):
        i_a = asked_a + 3 * (soc_pct - 50)
        soc_pct -= i_a * 10 / 36 / 200
        branch_v += (0.02 * i_a - branch_v) * -np.expm1(-10 / 100)
        rows.append((i_a, e_v(soc_pct) - 0.04 * i_a - branch_v + rng.normal(0, 0.1), soc_pct))
    i_a, v_v, true_pct = np.array(rows).T
    return BatteryLog(t_s, i_a, v_v, true_pct + drift_pct_per_h * (t_s / 3600 - 6))


def test_a_slow_branch_does_not_take_the_place_of_the_open_circuit_voltage():
    fit = fitted(frequency_reserve(drift_pct_per_h=0.7))
    e_v = {row.soc_pct: row.e_v for row in fit.rows}
    assert [e_v[40], e_v[60]] == pytest.approx([720, 740], abs=3)
    # The charge returns with a time constant of 200 Ah / (300 A per 100 %) = 2400 s.
    assert max(row.r_ohm[0] * row.c_f[0] for row in fit.rows) < 2400
    assert any("cannot tell a branch slower than" in warning for warning in fit.warnings)


def test_jumps_of_the_soc_are_reported_and_move_no_charge():
    log, said = frequency_reserve(), []
    error_pct = np.where(abs(log.t_s - 6 * 3600) < 3600, 5.0, -1.0)  # its mean is zero
    trace = prepare(log._replace(soc_pct=log.soc_pct + error_pct), notify=said.append)
    assert "the SoC jumps 2 time(s)" in said[-1]
    assert trace.soc_pct == pytest.approx(log.soc_pct, abs=0.5)
    assert trace.capacity_ah == pytest.approx(200, rel=0.02)


def test_an_open_circuit_voltage_that_falls_is_made_level_with_a_warning():
    fit = fitted(frequency_reserve(e_v=lambda soc_pct: 730 - abs(soc_pct - 50) / 2))
    assert np.diff([row.e_v for row in fit.rows]).min() == 0
    assert any("e_v falling as the SoC rises" in warning for warning in fit.warnings)


def test_bands_without_data_are_named(cycling):
    log = cycling[1]
    fit = fitted(pick(log, (abs(log.soc_pct - 40) > 13) & (log.soc_pct < 72)))
    assert any("e_v at 40 % SoC" in warning for warning in fit.warnings)
    assert any("covers only" in warning for warning in fit.warnings)


def test_a_steady_current_gives_a_valid_model_that_is_called_a_guess(site):
    fit = fitted(measured(run_battery(site, [(900, 100)]), np.random.default_rng(0)))
    assert any("rs_ohm at any SoC" in warning for warning in fit.warnings)
    assert make_site({"battery.model": model_of(fit)}).units[0].battery.model[0].r_ohm == (0, 0, 0)


@pytest.mark.parametrize(("sign", "word"), [(1, "discharges"), (-1, "charges")])
def test_the_sign_of_the_current_is_found_and_reported(cycling, sign, word):
    log, said = cycling[1], []
    trace = prepare(log._replace(i_a=sign * log.i_a), notify=said.append)
    assert (trace.i_a == log.i_a).all()
    assert said == [f"a positive current {word}, going by the voltage and the SoC"]


def test_soc_is_counted_from_a_start_and_a_capacity():
    t_s = np.arange(361.0)
    log = BatteryLog(t_s, np.full(361, -100.0), 700 - t_s / 100)
    with pytest.raises(InputError, match="give --positive"):
        prepare(log, count_from=(80, 50), notify=quiet)
    # 100 A for a tenth of an hour is 10 of the 50 Ah.
    assert prepare(log, "charge", (80, 50), notify=quiet).soc_pct[-1] == pytest.approx(60)
    with pytest.raises(InputError, match="from -10 to 10 %"):
        prepare(log, "charge", (10, 50), notify=quiet)
    with pytest.raises(InputError, match="across the gap of 101 s"):
        prepare(pick(log, (t_s < 100) | (t_s >= 200)), "charge", (80, 50), notify=quiet)


def test_logs_that_cannot_be_fitted_are_refused(cycling):
    log = cycling[1]
    for wrong, positive, message in (
        (pick(log, slice(20)), None, "20 usable rows"),
        (log._replace(i_a=0 * log.i_a), None, "zero throughout"),
        (log._replace(soc_pct=None), None, "--start-soc and --capacity-ah"),
        (log._replace(soc_pct=100 - log.soc_pct), None, "voltage and SoC disagree"),
        (log, "charge", "goes against"),
    ):
        with pytest.raises(InputError, match=message):
            prepare(wrong, positive, notify=quiet)


def read_text(tmp_path, text, **columns):
    (path := tmp_path / "log.csv").write_text(text)
    return read_battery_log([path], columns, notify=quiet)


@pytest.mark.parametrize(
    "text",
    [
        "Test_Time(s),Step_Index,Current(A),Voltage(V),dV/dt(V/s),SOC\n0,1,2,700,0,50\n1,1,3,699,1,49\n",
        "Zeit;Spannung [mV];Strom [mA];SoC\n0;700000;2000;0,5\n1;699000;3000;0,49\n",
        "t,Cell Voltage,Pack Voltage,Max Current,Current,State of Charge (%)\n"
        "0,3,700,9,2,50\n0.5,3,0,9,2,50\n0.7,3,700,9,,50\n1,3,699,9,3,49\n",
    ],
)
def test_columns_and_units_are_found_by_name(tmp_path, text):
    log = read_text(tmp_path, text)
    assert np.array(log) == pytest.approx(np.array([[0, 1], [2, 3], [700, 699], [50, 49]]))


def test_a_doubtful_column_needs_its_flag(tmp_path):
    text = "time,current,voltage 1,voltage 2\n0,1,700,350\n1,2,699,349\n"
    with pytest.raises(
        InputError, match="could be 'voltage 1' or 'voltage 2'; name it with --volt"
    ):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, voltage="4").v_v.tolist() == [350, 349]


def test_an_empty_column_is_named(tmp_path):
    with pytest.raises(InputError, match="the current holds no numbers"):
        read_text(tmp_path, "time,current,voltage\n0,,700\n1,,699\n")


def test_both_rows_at_a_cycler_s_step_are_kept(tmp_path):
    rows = [(t, 0) for t in range(0, 40, 10)] + [(t, 5) for t in range(30, 70, 10)]
    log = read_text(tmp_path, "time,current,voltage\n" + "".join(f"{t},{i},4\n" for t, i in rows))
    assert log.i_a.tolist() == [0] * 4 + [5] * 4


@pytest.mark.parametrize(
    ("currents", "modes", "expected"),
    [
        ("0 2 0 3", "R D R C", [0, 2, 0, -3]),
        ("0 2 0 3", "Rest CC_DChg Rest CC_Chg", [0, 2, 0, -3]),
        ("0 -2 0 3", "R D R C", [0, -2, 0, 3]),  # it has a sign of its own
    ],
)
def test_a_column_of_modes_gives_an_unsigned_current_its_sign(tmp_path, currents, modes, expected):
    rows = (
        f"{t}\t{i}\t3.3\t{md}\n"
        for t, (i, md) in enumerate(zip(currents.split(), modes.split(), strict=True))
    )
    log = read_text(tmp_path, "Test Time (sec)\tCurrent\tVoltage\tMD\n" + "".join(rows))
    assert log.i_a.tolist() == expected


def test_a_heading_that_is_only_the_quantitys_name_is_preferred(tmp_path):
    heading = "Total Time,Current,Voltage,Amp-Hours,Cell Voltage A1\n"
    log = read_text(tmp_path, heading + "1,2,6.6,0,3.3\n2,2,6.4,0,3.2\n")
    assert (log.i_a.tolist(), log.v_v.tolist()) == ([2, 2], [6.6, 6.4])


def test_too_long_a_log_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_text(tmp_path, "time,current,voltage\n0,1,4\n1,1,4\n2,1,4\n")


@pytest.mark.parametrize("data", [site_data(), small_plant(1), small_plant(2)])
def test_the_schedule_sweeps_the_plant_within_its_limits(data):
    site = Site.model_validate(data)
    log = run_battery(site, plan_schedule(site, 50, seed=4).steps)
    window = site.units[0].converter.dc_voltage_v
    assert window.min < log.v_v.min() and log.v_v.max() < window.max
    assert abs(log.i_a).max() < site.units[0].battery.max_current_a
    assert 10 < log.soc_pct.min() < 25 and 85 < log.soc_pct.max() < 90


def test_a_schedule_follows_its_seed_and_fits_one_dispatch_whatever_the_battery():
    huge = make_site({"battery.capacity": [{"current_a": 0, "ah": 30_000}]})
    first, again, other = (plan_schedule(huge, 50, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert len(first.steps) <= 1000 and 20 * 3600 < first.duration_s <= 24 * 3600


def test_a_site_that_can_take_no_power_gets_no_schedule():
    row = {"soc_pct": 50, "e_v": 700, "rs_ohm": 50, "r_ohm": [0, 0, 0], "c_f": [1, 1, 1]}
    with pytest.raises(InputError, match="no power can flow"):
        plan_schedule(make_site({"battery.model": [row]}), 50, 0)
