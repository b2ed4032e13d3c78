"""A site from data sheets, on a plant that is not what bessd assumes of it."""

import pytest
import yaml

from bessd.config.site import Site
from bessd.control.plant.controller import PlantController
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.model import ModelErrors
from tests.support import ROOT

# By chemistry: the plant's E at the example's rows, and its resistance beside the example's.
PLANTS = {
    "lfp": (None, 1),
    "nmc": ([900, 990, 1005, 1050, 1120, 1180, 1195, 1230], 0.5),
}
LOW_HZ, HIGH_HZ = 49.7, 50.3  # each asks for more than the rating
FEW = 3


def unknown_plant(chemistry, soc_pct, *, faster=1, bms_refresh_s=0):
    """`faster` shrinks its capacity and time constants, so that each cycle stands for several."""
    data = yaml.safe_load((ROOT / "config/sites/lfp.yaml").read_text())
    voltages_v, resistance = PLANTS[chemistry]
    for index, row in enumerate(data["battery"]["model"]):
        row["e_v"] = voltages_v[index] if voltages_v else row["e_v"]
        row["rs_ohm"] *= resistance
        row["c_f"] = [c_f / faster for c_f in row["c_f"]]
    for row in data["battery"]["capacity"]:
        row["ah"] /= faster
    true = Site.model_validate(data)
    sheet = {"energy_kwh": 2200 / faster, "nominal_voltage_v": 1075, "chemistry": chemistry}
    data["battery"] = {"modbus": data["battery"]["modbus"], **sheet}
    del data["converter"]["efficiency"], data["converter"]["coupling_reactance_ohm"]
    model_errors = ModelErrors(bms_refresh_s=bms_refresh_s)
    return ClosedLoop(true, soc_pct, model_errors, PlantController(Site.model_validate(data)))


def soc_after(loop, frequency_hz, seconds):
    for _ in range(round(seconds / loop.period_s)):
        loop.cycle(frequency_hz)
    return loop.plant.units[0].battery.soc_pct


@pytest.mark.parametrize("chemistry", PLANTS)
@pytest.mark.slow
def test_it_is_served_from_full_to_empty_and_back(chemistry):
    loop, seconds = unknown_plant(chemistry, 95, faster=15), 70 * 60 / 15  # full power takes 52 min
    # The open-circuit voltage meets the DC window at 6.5 to 8 %, and near 93.5 %.
    assert soc_after(loop, LOW_HZ, seconds) < 10
    assert soc_after(loop, HIGH_HZ, seconds) > 90
    assert loop.plant.zeroed <= FEW


@pytest.mark.parametrize(("start_pct", "frequency_hz", "way"), [(10, LOW_HZ, -1), (90, HIGH_HZ, 1)])
def test_a_knee_is_followed_with_a_bms_that_reports_once_a_second(start_pct, frequency_hz, way):
    loop = unknown_plant("lfp", start_pct, bms_refresh_s=1)
    # Each knee begins 1 % further on, and full power moves the charge by 1.7 % a minute.
    assert way * (soc_after(loop, frequency_hz, 150) - start_pct) > 2
    assert loop.plant.zeroed == 0
