"""Meters as they were met in the field, on the whole controller with the simulated plant."""

from typing import NamedTuple

import pytest

from bessd.control.faults import Fault
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd.monitoring.status.store import StatusStore
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.connection.metered_site import METER, after, faults_in, longest_s
from tests.simulated_run import running
from tests.support import make_site, on_fake_clock

TEST = Command(Action.TEST_METER)


class FieldRow(NamedTuple):
    t_s: float
    p_kw: float  # the truth at the meter
    units_kw: float
    faults: set
    decision: object


def changes_for(rating_kva, meter=None, **connection):
    """One unit of this size: the reference's, with as many more cells side by side."""
    scale = rating_kva / 720
    row = {"rs_ohm": 0.015 / scale, "r_ohm": [0.001 / scale] * 3, "c_f": [5000 * scale] * 3}
    return {
        "converter.rating_kva": rating_kva,
        "converter.capability.scale": scale,
        "battery.max_current_a": 1200 * scale,
        "battery.capacity": [{"current_a": 0, "ah": 750 * scale}],
        "battery.model": [row | {"soc_pct": 10, "e_v": 620}, row | {"soc_pct": 90, "e_v": 720}],
        "connection": {"meter": METER | (meter or {})} | connection,
    }


class FieldSite:
    def __init__(self, rating_kva, *faults, **connection):
        self.loop = ClosedLoop(make_site(changes_for(rating_kva, **connection)))
        self._scenario, self.cycle = scenario_from(faults), None

    def run(self, seconds, p_kw=None):
        """The rows' times count from the start of the first run."""
        loop, rows = self.loop, []
        if p_kw is not None:
            loop.submit(dispatch([Step(3600, p_kw, 0)]))
        for _ in range(10 * seconds):
            if (t_s := round(loop.time_s, 1)) in self._scenario.changes_s():
                loop.inject(self._scenario, t_s)
            self.cycle, plant = loop.cycle(50.0), loop.plant
            now = self.cycle.decision
            rows.append(FieldRow(t_s, plant.at_connection.real, plant.p_kw, set(now.faults), now))
        return rows

    @property
    def status(self):
        return StatusStore(self.loop.site).status(self.cycle)


DEFENDED = {"export_limit_kw": 800, "import_limit_kw": 800, "defend_limits": True}


def test_a_meter_that_reverses_in_service_is_named_and_the_plant_adds_to_no_excess():
    site = FieldSite(2000, "other_generation_kw=1500", "meter_reversed@15", **DEFENDED)
    rows = site.run(70)
    assert 760 < rows[149].p_kw <= 800
    assert all(row.units_kw < 1 and Fault.METER_SUSPECT in row.faults for row in after(rows, 45))
    assert site.status.verdict.level == "warning"
    assert site.status.connection.quality == "suspect"


def test_the_daemons_loop_survives_a_meter_that_reverses_in_service():
    faults = "grid_frequency=50", "other_generation_kw=1500", "meter_reversed@10"

    async def run():
        async with running(faults, changes_for(2000, **DEFENDED)) as sim:
            await sim.run_until(45)
        return sim

    sim = on_fake_clock(run())
    assert all(-750 < sample.p_kw < -690 for sample in sim.between(8, 10))
    assert sim.at_zero(40)
    assert sim.cycles[-1].decision.faults == {Fault.METER_SUSPECT}


@pytest.mark.parametrize("load", ["switching_load_kw=1200@10+40", "random_load_kw=150"])
def test_a_sound_meter_behind_a_switching_load_leaves_the_plant_in_service(load):
    site = FieldSite(2000, load, "switching_every_s=1.5", export_limit_kw=1500)
    rows = [row for p_kw in (0, 400, -300, 500, 0, 600) for row in site.run(12, p_kw)]
    assert {row.decision.state for row in after(rows, 3)} == {"serving"}
    assert rows[-1].units_kw == pytest.approx(600, abs=5)


def test_one_sample_of_minus_30_mw_does_not_move_a_plant_at_rest():
    rows = FieldSite(4000, "meter_wild_kw=30000@8", regulate=True, **DEFENDED).run(16)
    assert max(abs(row.units_kw - rows[79].units_kw) for row in after(rows, 8)) < 0.02 * 4000
    wild = [row.decision.connection.wild_sample for row in rows]
    assert [sample.p_kw for sample in wild if sample] == [-30000]


def test_a_16_bit_power_that_wraps_stops_a_plant_with_a_limit():
    faults = "meter_wraps", "other_generation_kw=1000", "other_generation_kw=2600@10"
    rows = FieldSite(2000, *faults, export_limit_kw=3000).run(25, 2000)
    assert all(row.p_kw < 3000 and Fault.METER_WRAPPED in row.faults for row in after(rows, 15))


@pytest.mark.parametrize(
    ("how", "fault"),
    [
        ("meter_phase_event", Fault.METER_INVALID),
        ("meter_phase_lost", Fault.METER_INVALID),
        ("meter_p_stuck", Fault.METER_FROZEN),
    ],
)
def test_a_lost_phase_or_a_stuck_p_takes_a_plant_with_a_limit_to_zero(how, fault):
    site = FieldSite(2000, "other_generation_kw=700", f"{how}@8", export_limit_kw=1500)
    rows = site.run(22, 1500)
    assert longest_s(rows, lambda row: row.p_kw > 1500) < 5
    assert all(abs(row.units_kw) < 1 and fault in row.faults for row in after(rows, 18))
    assert site.status.connection.quality == "lost"


def test_a_meter_that_freezes_at_rest_is_named_after_a_minute():
    site = FieldSite(2000, "meter_frozen@8", "other_generation_kw=1900@20", **DEFENDED)
    assert site.run(70)[-1].faults == {Fault.METER_FROZEN}
    assert site.status.verdict.level == "warning"


@pytest.mark.parametrize("key", ["delay_s", "refresh_s"])
@pytest.mark.parametrize("declared", [True, False])
def test_a_meter_that_takes_three_seconds_settles(key, declared):
    faults = "other_generation_kw=700", "other_generation_kw=1270@15", f"meter_{key}=3"
    rows = FieldSite(4000, *faults, meter={key: 3} if declared else {}, **DEFENDED).run(70)
    assert all(800 - 0.02 * 4000 <= row.p_kw <= 800 for row in after(rows, 55))
    assert faults_in(rows) == (set() if declared else {Fault.METER_SLOW})
    assert not declared or min(row.units_kw for row in rows) >= -1.5 * 450


def test_feeding_another_battery_on_the_same_meter_is_a_warning():
    site = FieldSite(4000, "other_battery_kw=2000", regulate=True)
    assert Fault.METER_CORRECTION_CAPPED in site.run(80, 200)[-1].faults
    assert site.status.verdict.level == "warning"


def test_a_reversed_meter_latches_only_once_its_test_has_ended():
    site = FieldSite(2000, "meter_reversed", regulate=True, **DEFENDED)
    site.run(3)
    site.loop.submit(TEST)
    site.run(55)
    assert site.status.connection.test.p_scale == pytest.approx(-1, abs=0.05)


@pytest.mark.parametrize(
    ("command", "faults", "cause"),
    [
        (dispatch([]), [], "a cancel"),
        (order(Quantity.PAUSE, 1.0, 0.5), [], "a pause"),
        (TEST, ["converter_stopped@15+1"], "a fault"),
    ],
)
def test_a_meter_test_ends_with_the_service_and_on_a_cancel(command, faults, cause):
    site = FieldSite(2000, *faults)
    site.run(3)
    site.loop.submit(TEST)
    assert abs(site.run(12)[-1].units_kw) == pytest.approx(0.12 * 2000, abs=2)
    site.loop.submit(command)
    assert max(abs(row.units_kw) for row in after(site.run(22), 16)) < 1
    assert site.status.connection.test.findings == [f"The test was ended by {cause}."]


def test_only_a_party_that_may_operate_ends_a_meter_test_by_a_cancel():
    parties = [
        {"name": "trader", "token_file": "a", "may": ["dispatch"]},
        {"name": "room", "token_file": "b", "may": ["operate"]},
    ]
    loop = ClosedLoop(make_site(changes_for(2000) | {"parties": parties}))
    for _ in range(30):
        loop.cycle(50.0)
    running = []
    for party, command in (("room", TEST), ("trader", dispatch([])), ("room", dispatch([]))):
        loop.submit(command._replace(party=party))
        decision = loop.cycle(50.0).decision
        assert not decision.commands[0].refusal
        running.append(decision.connection.test.running)
    assert running == [True, True, False]
