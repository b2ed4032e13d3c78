import json
import re

import pytest

from bessd.cli.probe import _as_data, _summary
from bessd.commissioning.probe import probe
from bessd.config.register_map import RegisterMap
from bessd.config.schema import load
from bessd.devices.drivers.converter import ConverterDriver
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite
from tests.simulated_run import MAPPED, MAPS, METER, simulate
from tests.support import make_site, on_fake_clock, units


def probed(*faults, site=None, plant=None, soc=50):
    """`site` is what the user wrote, and `plant` what is really there."""

    async def run():
        served = SimulatedSite(make_site(site if plant is None else plant), soc)
        served.simulation.play(scenario=scenario_from(["grid_frequency=49.95", *faults]))
        async with served:
            found = await probe(make_site(site))
        for device in ("converter", "bms"):
            assert {function for _, function in served.server_of(device).requests} <= {3, 4}
        return found

    return on_fake_clock(run())


def with_measurement(file, name, **changes):
    map_ = load(MAPS / file, RegisterMap)
    changed = getattr(map_.measurements, name).model_copy(update=changes)
    measurements = map_.measurements.model_copy(update={name: changed})
    return map_.model_copy(update={"measurements": measurements})


@pytest.mark.parametrize("site", [None, MAPPED, {"grid.source": METER}])
def test_a_sound_plant_reads_right_with_no_hint(site):
    found = probed(site=site)
    assert found.devices["grid"].values == pytest.approx(
        {"frequency_hz": 49.95, "voltage_v": 20000}, rel=1e-5
    )
    assert found.devices["converter"].values["v_ac_v"] == pytest.approx(300)
    assert found.devices["battery"].values["v_dc_v"] == pytest.approx(652.9)
    assert not found.faults
    assert not any(finding.hints or finding.problem for finding in found.devices.values())


def test_raw_stands_beside_scaled():
    rows = {row.name: row for row in probed(site=MAPPED).devices["battery"].registers}
    assert rows["v_dc_v"][1:] == (1, [6529], pytest.approx(652.9))


@pytest.mark.parametrize(
    ("faults", "site", "plant", "device", "hint"),
    [
        ([], None, {"battery.modbus.unit": 247}, "battery", "but unit 247 does"),
        (["converter_off_by_one"], MAPPED, None, "converter", "off by one"),
        (["converter_off_by_one"], None, None, "converter", "marker is at 39999"),
        (["converter_swapped_words"], MAPPED, None, "converter", "words swapped it reads 49.95"),
        ([], None, {"converter.rating_kva": 1000}, "converter", "it is rated 1000 kVA"),
        (["converter_no_timer"], None, None, "converter", "no reversion timer"),
        (["bms_not_implemented"], None, None, "battery", "soc_pct reads as not implemented"),
        ([], None, {"grid.nominal_voltage_v": 400}, "grid", "nominal_voltage_v"),
        (
            [],
            {"battery.profile": with_measurement("bms.yaml", "v_dc_v", scale=1.0)},
            MAPPED,
            "battery",
            "scale out by a factor of 0.1",
        ),
    ],
)
def test_the_likely_mistake_is_hinted_at(faults, site, plant, device, hint):
    assert hint in " ".join(probed(*faults, site=site, plant=plant).devices[device].hints)


def test_a_map_copied_from_a_manual_that_counts_from_1(tmp_path):
    text = (MAPS / "bms.yaml").read_text()
    from_1 = re.sub(r"address: (\d+)", lambda match: f"address: {int(match[1]) + 1}", text)
    for first_line, hints in (("", 1), ("first_address: 1\n", 0)):
        (tmp_path / "bms.yaml").write_text(first_line + from_1)
        site = {"battery.profile": str(tmp_path / "bms.yaml")}
        found = probed(site=site, plant={"battery.profile": MAPPED["battery.profile"]})
        assert [hint[-20:] for hint in found.devices["battery"].hints] == hints * [
            "set first_address: 1"
        ]


def test_a_device_that_is_absent_does_not_hide_the_others():
    found = probed("bms_offline")
    assert "cannot connect" in found.devices["battery"].problem
    assert found.devices["converter"].values["v_ac_v"] == pytest.approx(300)
    assert list(map(str, found.faults)) == ["battery_silent"]


def test_a_plant_is_reported_as_a_whole_and_unit_by_unit():
    thrice = {"battery": {"capacity": [{"current_a": 0, "ah": 3 * 750}]}}
    site = {"units": units(3, u2=thrice)}
    found = probed("block-3:bms_offline", "block-2:converter_no_timer", site=site, soc=(20, 60, 90))
    data = json.loads(json.dumps(_as_data(found)))
    assert data["battery"]["soc_pct"] == pytest.approx((20 + 3 * 60) / 4, abs=0.1)
    assert data["battery"]["charge_limit_a"] == pytest.approx(2 * 1200)
    assert data["battery"]["problem"].startswith("block-3: cannot connect")
    assert [hint.split(":")[0] for hint in data["converter"]["hints"]] == ["block-2"]
    assert [unit["battery"]["soc_pct"] for unit in data["units"][:2]] == pytest.approx([20, 60])
    assert [unit["faults"] for unit in data["units"]] == [[], [], ["battery_silent"]]
    assert data["faults"] == ["battery_silent"]
    assert _summary(found)[0].startswith("block-3 could not serve: battery_silent")


def test_the_shortest_period_follows_from_the_round_trips():
    found = probed("converter_reply_delay=20")
    assert found.devices["converter"].round_trip_ms["median"] == pytest.approx(20, abs=0.1)
    # Two reads, two set-points and 1 ms of our own; three more requests a second; 5 % to spare.
    assert found.shortest_period_ms == pytest.approx((4 * 20 + 1) / (1 - 0.06 - 0.05), abs=0.5)


@pytest.mark.stand_ins
@pytest.mark.parametrize("changes", [{}, MAPPED], ids=["sunspec", "mapped"])
@pytest.mark.parametrize("delay_ms", [5, 20, 50])
@pytest.mark.slow
def test_the_loop_holds_that_period_and_not_a_much_shorter_one(delay_ms, changes, monkeypatch):
    monkeypatch.setattr(ConverterDriver, "_q_stands", lambda _: False)  # as when Q keeps changing
    slow = f"converter_reply_delay={delay_ms}"
    shortest_ms = probed(slow, site=changes).shortest_period_ms

    def keeps_up(period_ms):
        """With both set-points written in nearly every cycle."""
        sim = simulate(2 + period_ms / 20, slow, changes=changes | {"control.period_ms": period_ms})
        cycles = [cycle for cycle in sim.cycles if cycle.monotonic_s > 2]
        assert not any(cycle.missed for cycle in cycles)
        return sim.writes("converter") >= 1.9 * len(sim.cycles[10:])

    assert keeps_up(shortest_ms)
    assert not keeps_up(0.6 * shortest_ms)
