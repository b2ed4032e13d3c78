"""The simulated physics, against arithmetic and an ODE solver, and the scenario files."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bessd.config.site import Site
from bessd.errors import InputError
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.model import ModelErrors, UnitModel
from bessd_sim.model.protection import Protection
from tests.oracle import Curves, random_site
from tests.support import make_site


def test_the_battery_follows_its_differential_equations():
    r_ohm, c_f = np.array([0.05, 0.01, 0.002]), np.array([2000, 500, 300])
    row = {"soc_pct": 50, "e_v": 700, "rs_ohm": 0.02, "r_ohm": r_ohm.tolist(), "c_f": c_f.tolist()}
    plant = UnitModel(
        make_site({"battery.model": [row]}).units[0], model_errors=ModelErrors(p_lag_s=0)
    )
    plant.command("p_kw", 388)  # 400 kW DC
    plant.advance(30)

    def current_a(branches_v):
        source_v = 700 - branches_v.sum()
        return (source_v - math.sqrt(source_v**2 - 4 * 0.02 * 400e3)) / 0.04

    solved = solve_ivp(
        lambda _, v: (current_a(v) - v / r_ohm) / c_f, (0, 30), np.zeros(3), rtol=1e-8
    )
    assert plant.battery.i_a == pytest.approx(current_a(solved.y[:, -1]), rel=1e-4)
    assert plant.battery.v_v * plant.battery.i_a == pytest.approx(400e3, rel=1e-4)


def test_lag_grid_reactance_and_reversion_timer(site):
    plant = UnitModel(site.units[0], model_errors=ModelErrors(q_lag_s=0.2))
    plant.command("q_kvar", 400, revert_after_s=2)
    plant.advance(0.2)
    assert plant.q_kvar == pytest.approx(400 * (1 - 1 / math.e))
    plant.advance(1.7)
    assert (plant.v_ac_v - 300) * plant.v_ac_v == pytest.approx(0.0075 * 400e3, rel=1e-3)
    plant.advance(0.15)
    assert (plant.set_point["q_kvar"], plant.zeroed) == (0, 0)


def test_a_set_point_that_drives_the_bus_out_of_its_window_is_zeroed(site):
    plant = UnitModel(site.units[0], soc_pct=20)  # 608.6 V behind 0.025 ohm
    plant.command("p_kw", 300)
    assert plant.zeroed == 0
    plant.advance(0.5)
    assert (plant.zeroed, plant.set_point["p_kw"]) == (1, 0)


@pytest.mark.parametrize("seed", range(6))
def test_the_protection_agrees_with_the_oracle(seed):
    rng = np.random.default_rng(seed)
    data = random_site(rng)
    converter = Site.model_validate(data).units[0].converter
    p, q = rng.uniform(-1.1, 1.1, (2, 2000)) * converter.rating_kva
    v_dc = rng.uniform(0.9 * converter.dc_voltage_v.min, 1.1 * converter.dc_voltage_v.max, 2000)
    v_ac = rng.uniform(0.89, 1.09, 2000) * converter.nominal_voltage_v
    expected = Curves(data["converter"]["capability"]).hold(p, q, v_dc, v_ac)
    accepts = Protection(converter.capability).accepts
    assert list(map(accepts, p.tolist(), q.tolist(), v_dc, v_ac)) == expected.tolist()


def test_faults_come_from_a_file_and_from_flags(tmp_path):
    path = tmp_path / "faults.yaml"
    path.write_text("faults:\n  - {fault: bms_silent, at_s: 5, for_s: 2}\n")
    scenario = scenario_from(["rs_factor=1.5@6", "curve_factor"], path)
    assert scenario.active(4.9) == {"curve_factor": 0.9}
    assert scenario.active(6.5) == {"curve_factor": 0.9, "bms_silent": 0, "rs_factor": 1.5}
    assert "bms_silent" not in scenario.active(7)


@pytest.mark.parametrize(
    ("flag", "message"),
    [("bms_silnet", "did you mean bms_silent"), ("bms_silent=3", "takes no value"), ("a@", "NAME")],
)
def test_a_mistyped_fault_is_explained(flag, message):
    with pytest.raises(InputError, match=message):
        scenario_from([flag])
