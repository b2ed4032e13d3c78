"""Each fault, injected by the simulator into the real loop. Times are those of the manual."""

import asyncio

import pytest

from bessd.config.register_map import RegisterMap
from bessd.config.schema import load
from tests.simulated_run import MAPPED, MAPS, METER, running, simulate
from tests.support import Overlaid, on_fake_clock, reset

SHARED_LINK = {"battery.modbus": {"host": "127.0.0.1", "port": 5020, "unit": 2}}
SHARED_UNIT = {"battery.modbus": {"host": "127.0.0.1", "port": 5020, "unit": 1}}
BY_METER = {"grid.source": METER}


@pytest.mark.parametrize(
    ("injected", "fault", "within_s", "changes"),
    [
        ("grid_silent", "grid_silent", 1, None),
        ("grid_offline", "grid_silent", 1, None),
        ("grid_invalid", "grid_invalid", 1, None),
        ("grid_frozen", "grid_frozen", 1, None),
        ("grid_dead_station", "grid_implausible", 1, None),
        ("grid_reversed_phases", "grid_silent", 1, None),
        ("grid_frequency=44.9", "grid_implausible", 1, None),
        ("grid_frequency=55.1", "grid_implausible", 1, None),
        ("grid_silent", "grid_silent", 1, BY_METER),
        ("grid_invalid", "grid_invalid", 1, BY_METER),
        ("bms_silent", "battery_silent", 1.5, None),
        ("bms_silent", "battery_silent", 1.5, SHARED_LINK),
        ("bms_offline", "battery_silent", 1.5, None),
        ("bms_busy", "battery_silent", 1.5, None),
        ("bms_short_reply", "battery_silent", 1.5, None),
        ("bms_off_by_one", "battery_silent", 1.5, None),
        ("bms_not_implemented", "battery_invalid", 1.5, None),
        ("bms_not_implemented", "battery_invalid", 1.5, MAPPED),
        ("bms_alarm", "battery_fault", 0.5, None),
        ("bms_alarm", "battery_fault", 0.5, MAPPED),
        ("bms_stopped", "battery_stopped", 0.5, None),
        ("bms_local", "battery_local", 0.5, None),
        ("bms_frozen", "battery_frozen", 3, None),
        ("converter_silent", "converter_silent", 3, None),
        ("converter_silent", "converter_silent", 3, MAPPED),
        ("converter_offline", "converter_silent", 3, None),
        ("converter_short_reply", "converter_silent", 3, None),
        ("converter_not_implemented", "converter_invalid", 1.5, None),
        ("converter_alarm", "converter_fault", 0.5, None),
        ("converter_alarm", "converter_fault", 0.5, MAPPED),
        ("converter_stopped", "converter_stopped", 0.5, None),
        ("converter_local", "converter_local", 1, None),
        ("converter_local", "converter_local", 1, MAPPED),
        ("converter_frozen", "converter_frozen", 3.5, None),
        ("converter_wrong_echo", "converter_unarmed", 1, None),
    ],
)
def test_a_fault_takes_the_plant_to_zero_in_time_and_service_resumes(
    injected, fault, within_s, changes
):
    lasts_s = within_s + 1
    sim = simulate(1.03 + lasts_s + 6.2, f"{injected}@1.03+{lasts_s}", changes=changes)
    assert sim.delivers(400, 0.8, 1.0)
    assert sim.at_zero(1.03 + within_s, 1.03 + lasts_s)
    assert fault in sim.faults
    assert sim.delivers(400, 1.03 + lasts_s + 6)
    assert not sim.cycles[-1].decision.faults


@pytest.mark.parametrize(
    ("injected", "changes"),
    [
        ("grid_lost_frame", None),
        ("grid_lost_frame", BY_METER),
        ("grid_corrupt", None),
        ("grid_split", None),
        ("grid_reconfigured", None),
        ("bms_lost_reply", None),
        ("bms_lost_reply", SHARED_LINK),
        ("bms_late_reply", None),
        ("bms_garbled", None),
        ("bms_scale_changes", None),
        ("bms_reply_delay=50", None),
        ("bms_refresh_s=1", None),
        ("converter_lost_reply", None),
        ("converter_late_reply", None),
        ("converter_scale_changes", None),
        ("converter_scale_changes", MAPPED),
        ("converter_reply_delay=50", None),
        ("converter_loses_timer", None),
        ("converter_one_connection", SHARED_LINK),
        ("converter_one_connection", SHARED_UNIT),
        ("converter_needs_pause=10", {"converter.modbus.pause_ms": 10}),
    ],
)
def test_a_passing_upset_changes_nothing(injected, changes):
    sim = simulate(4, f"{injected}@1.03", changes=changes)
    assert sim.delivers(400, 0.9)
    assert not sim.faults


@pytest.mark.parametrize("device", ["bms", "converter"])
def test_a_warning_is_reported_and_service_goes_on(device):
    sim = simulate(2, f"{device}_warning@1")
    assert sim.delivers(400, 0.8)
    assert sim.faults == {f"{device.replace('bms', 'battery')}_warning"}


def test_a_converter_that_delivers_more_than_it_is_sent_is_sent_zero():
    sim = simulate(8, "converter_adds_power=100@1+4")
    assert sim.faults == {"over_delivery"}
    assert sim.delivers(100, 3.6, 5)
    assert sim.delivers(400, 7.8)


def test_beyond_the_curves_in_ac_voltage_the_plant_waits_at_zero():
    sim = simulate(3, "grid_voltage=1.15@1+1", "rides_through_s=0")
    assert sim.faults == {"ac_out_of_range"}
    assert sim.at_zero(1.3, 2.3)  # a voltage that allows more has to last
    assert sim.delivers(400, 2.9)


def test_a_deep_frequency_event_gets_full_support():
    sim = simulate(2, "grid_frequency=47.5")
    assert sim.delivers(680 * 0.99, 1)
    assert not sim.faults


@pytest.mark.parametrize("device", ["grid", "bms", "converter"])
def test_a_device_that_is_absent_at_start_up_is_waited_for(device):
    sim = simulate(6, f"{device}_offline@0+3")
    assert sim.at_zero(0, 3)
    assert sim.cycles[20].decision.state == "waiting"
    assert sim.delivers(400, 5)


@pytest.mark.parametrize(("dead", "other"), [("bms", "converter"), ("converter", "bms")])
def test_a_silent_device_does_not_hold_up_the_other(dead, other):
    sim = simulate(10, f"{dead}_silent@1")
    assert sum(cycle.missed for cycle in sim.cycles) <= 2  # one timeout, on the way down
    assert sim.server(other).requests[1, 3] >= 98


def test_the_backup_source_takes_over_without_a_gap_and_hands_back():
    sim = simulate(7, "grid_silent@1+2", changes={"grid.backup_source": METER})
    assert sim.delivers(400, 0.8)
    assert sim.faults == {"grid_on_backup"}
    assert not sim.cycles[-1].decision.faults


def test_both_sources_lost_is_a_fault():
    faults = "grid_silent@1", "backup_silent@2"
    sim = simulate(4, *faults, changes={"grid.backup_source": METER})
    assert sim.at_zero(3)
    assert {"grid_silent", "grid_backup_lost"} <= sim.faults


@pytest.mark.parametrize(
    "source",
    [
        {"kind": "converter"},
        METER,
        METER | {"profile": str(MAPS / "meter.yaml"), "nominal_voltage_v": 400},
    ],
)
def test_any_grid_source_gives_the_same_droop(source):
    droop = [{"kind": "frequency_droop", "kw_per_hz": 8000}]
    sim = simulate(1.5, changes={"grid.source": source, "services": droop})
    assert sim.delivers(400, 1)
    assert sim.cycles[-1].decision.grid.voltage_v == pytest.approx(20000, rel=1e-3)


def test_a_lowered_bms_limit_is_obeyed_at_once_and_a_raised_one_gradually():
    sim = simulate(16, "bms_current_limit=200@1+1", "grid_frequency=49.9")
    # 99 % of 200 A at about 650 V, less 3 % of losses, is 125 kW.
    assert all(120 < s.p_kw < 126 for s in sim.between(1.6, 2))
    assert max(s.p_kw for s in sim.between(2, 3)) < 250
    assert sim.delivers(680 * 0.99, 15)


@pytest.mark.parametrize("changes", [None, MAPPED])
@pytest.mark.parametrize("lost", ["timer", "enable"])
def test_settings_that_the_converter_forgets_are_put_back(lost, changes):
    async def run():
        async with running([f"converter_loses_{lost}@1"], changes) as sim:
            await sim.run_until(2)
            assert sim.delivers(400, 1.6)
            assert sim.plant.reverts_in_s("p_kw") <= 2

    on_fake_clock(run())


def test_settings_are_written_once_and_not_every_cycle():
    sim = simulate(3, "converter_lost_reply@1")
    assert sim.server("converter").setting_writes == 8  # four an axis; the fifth was in place


def test_writes_that_are_acknowledged_and_ignored_are_noticed_and_cost_no_capacity():
    sim = simulate(12, "converter_ignores_writes@1+7", "grid_frequency=49.9")
    assert "under_delivery" in sim.faults
    assert sim.delivers(680 * 0.99, 10)


def test_a_power_that_reads_with_its_words_swapped_is_not_believed():
    map_ = load(MAPS / "converter.yaml", RegisterMap)
    swapped = map_.measurements.p_kw.model_copy(update={"word_order": "big"})
    measurements = map_.measurements.model_copy(update={"p_kw": swapped})
    wrong = {"converter.profile": map_.model_copy(update={"measurements": measurements})}
    sim = simulate(3, changes=wrong, plant_changes={"converter.profile": map_})
    assert "converter_invalid" in sim.faults
    assert sim.at_zero(1.6, 2.2)


def test_set_points_whose_words_are_swapped_are_noticed_and_blamed_on_no_limit():
    sim = simulate(5, "converter_swapped_words", changes=MAPPED)
    assert sim.at_zero(0)
    assert {str(fault) for fault in sim.cycles[-1].decision.faults} == {"under_delivery"}


def test_a_converter_that_will_not_take_its_settings_gets_no_power_and_few_writes():
    sim = simulate(7, "converter_ignores_writes")
    assert all(cycle.decision.set_point == (0, 0) for cycle in sim.cycles)
    assert {str(fault) for fault in sim.cycles[-1].decision.faults} == {"converter_unarmed"}
    assert sim.server("converter").setting_writes <= 30


@pytest.mark.parametrize(
    ("injected", "fault", "within_s"),
    [
        ("converter_reversed", "power_reversed", 2.5),
        ("bms_current_reversed", "current_reversed", 4),
        ("bms_current_wraps=500", "current_reversed", 4),
    ],
)
def test_an_opposite_sign_holds_the_plant_at_zero_until_it_is_reset(injected, fault, within_s):
    async def run():
        async with running([f"{injected}@1+4.5"]) as sim:
            await sim.run_until(9)
            assert sim.at_zero(1 + within_s)
            assert sim.cycles[-1].decision.state == "latched"
            assert fault in sim.faults
            sim.loop.submit(reset())
            await sim.run_until(11)
            assert sim.delivers(400, 10.8)

    on_fake_clock(run())


def test_inverted_vendor_signs_are_undone():
    signs = {
        "converter.invert": ["p_set", "q_set", "p_measured", "q_measured"],
        "battery.invert": ["current"],
    }
    sim = simulate(5, "grid_voltage=0.999", changes=signs)
    decision = sim.cycles[-1].decision
    # 20 V low, at 8.39 kvar/V.
    assert (decision.converter.p_kw, decision.converter.q_kvar) == pytest.approx(
        (400, 167.8), abs=1
    )
    assert (sim.samples[-1].p_kw, sim.samples[-1].q_kvar) == pytest.approx((400, 167.8), abs=1)
    assert decision.battery.i_dc_a > 600
    assert not sim.faults


def test_a_stuck_soc_is_reported_and_the_count_stops_the_discharge():
    small = {
        "battery.capacity": [{"current_a": 0, "ah": 10}],
        "battery.soc_pct": {"min": 45, "max": 90},
    }
    sim = simulate(5, "bms_soc_stuck", changes=small)
    assert "soc_stuck" in sim.faults
    assert sim.at_zero(4.5)
    assert sim.plant.battery.soc_pct == pytest.approx(45, abs=0.3)


def test_a_converter_with_no_timer_is_refused_unless_the_site_accepts_that():
    refused = simulate(3, "converter_no_timer")
    assert refused.writes("converter") == 0
    assert "no reversion timer" in refused.cycles[-1].links[1].problem
    accepting = {"converter.accept_that_power_stays_on_if_bessd_dies": True}
    assert simulate(2, "converter_no_timer", changes=accepting).delivers(400, 1)


@pytest.mark.parametrize("changes", [None, MAPPED])
def test_a_dry_run_computes_but_writes_nothing(changes):
    sim = simulate(4, dry_run=True, changes=changes)
    assert sim.writes("converter") == sim.writes("bms") == 0
    assert sim.cycles[-1].decision.set_point.p_kw == pytest.approx(400, abs=0.1)
    assert not sim.faults


@pytest.mark.parametrize("faults", [[], ["converter_lost_reply@0.98"], ["bms_silent@0.98"]])
def test_stopping_leaves_the_plant_at_zero(faults):
    async def run():
        async with running(faults) as sim:
            await sim.run_until(1.02)
            sim.loop.stop()
            await sim.run_until(1.7)
            assert sim.task.done()
            assert sim.delivers(400, 0.9, 1)
            assert sim.at_zero(1.62)

    on_fake_clock(run())


@pytest.mark.stand_ins
def test_an_unexpected_exception_leaves_the_plant_at_zero():
    async def run():
        async with running() as sim:
            await sim.run_until(1)
            sim.may_fail, sim.loop.controller.step = True, lambda *_: 1 / 0
            await sim.run_until(1.7)
            assert isinstance(sim.task.exception(), ZeroDivisionError)
            assert sim.at_zero(1.6)

    on_fake_clock(run())


@pytest.mark.parametrize("changes", [None, MAPPED])
def test_the_converter_stops_by_itself_when_the_daemon_hangs(changes):
    async def run():
        async with running(changes=changes) as sim:
            await sim.run_until(1)
            released = asyncio.Event()
            sim.loop.equipment = Overlaid(sim.loop.equipment, poll=lambda _: released.wait())
            await sim.run_until(4.1)
            released.set()
            assert sim.delivers(400, 1, 2.5)
            assert sim.at_zero(4)

    on_fake_clock(run())
