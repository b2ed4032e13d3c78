"""One device at several unit ids and connections, and timers that count in other units."""

import pytest
import yaml
from pytest import approx

from bessd.config.links import Address
from bessd.config.site import Site
from bessd_sim.servers.local_copy import local_copy
from tests.config.edits import refusal
from tests.devices.harness import WAIVER, installation, small_site
from tests.support import make_site, on_fake_clock, write_site

CABINET = {"name": "cabinet", "port": 5030, "unit": 7}
TIMER = {"address": 21, "value": 2, "reversion_timer": True}


def spread_site(tmp_path, given=(CABINET,), waived=False, **changes):
    """Register 10 means something else at each of the three endpoints."""
    map_ = {
        "endpoints": [{"name": "settings", "unit": 100}, {"name": "cabinet"}],
        "measurements": {
            "p_kw": {"address": 10, "type": "int16", "scale": 0.1},
            "v_ac_v": {"address": 10, "endpoint": "cabinet", "scale": 0.1},
            "frequency_hz": {"address": 11, "endpoint": "cabinet", "scale": 0.01},
        },
        "set_points": {"p_kw": {"address": 20, "scale": 0.1}},
        "settings": [TIMER, {"address": 10, "endpoint": "settings", "value": 3}],
    }
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(map_ | changes))
    site = small_site(str(tmp_path / "map.yaml"), **{WAIVER: waived})
    site["converter"]["modbus"]["endpoints"] = list(given)
    return site


def test_each_register_is_read_and_written_at_its_own_endpoint(tmp_path):
    async def run():
        async with installation(spread_site(tmp_path)) as it:
            await it.ask(-12, settle_s=1)
            banks = it.sim.simulated.banks
            own, other = (banks[Address("127.0.0.1", port)] for port in (5020, 5030))
            assert [at[0].words[3][10] for at in (own[1], own[100], other[7])] == [65416, 3, 4000]
            assert it.decision.converter == approx((-12, 0, 400)) and not it.faults

            del other[7]
            await it.wait(3)
            assert "converter_silent" in it.faults and abs(it.plant.p_kw) < 0.01
            problems = [link.problem for link in it.sim.loop.equipment.status()]
            assert any("its cabinet at 127.0.0.1:5030, unit 7" in str(p) for p in problems)

    on_fake_clock(run())


def test_a_local_copy_gives_an_endpoint_a_port_of_its_own(tmp_path):
    site = local_copy(write_site(tmp_path, spread_site(tmp_path)), tmp_path / "copy.yaml")
    converter = site.units[0].converter
    ports = {n: m.port for n, m in converter.modbus.by_endpoint(converter.profile).items()}
    assert ports[""] == ports["settings"] != ports["cabinet"] != 5030


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"given": []}, "say in modbus.endpoints where its endpoint 'cabinet' is"),
        ({"given": [CABINET | {"name": "cabnet"}]}, "did you mean cabinet?"),
        ({"given": [{"name": "cabinet"}]}, "give its host, port or unit"),
        ({"given": [CABINET, CABINET]}, "two have the same name"),
        ({"endpoints": [{"name": "cabinet"}]}, "settings[1].endpoint: is not among the map's"),
        ({"set_points": {"p_kw": {"address": 20, "endpoint": "cabinet"}}}, "the device's own"),
        (
            {"endpoints": [{"name": "settings", "optional": True}, {"name": "cabinet"}]},
            "only whole measurements and statuses",
        ),
        ({"settings": [TIMER | {"value": 1, "count_s": 60}]}, "acts within 30 s"),
        ({"settings": [TIMER | {"value": 0, "count_s": 1}]}, "acts within 30 s"),
        ({"settings": [], "watchdog": {"address": 5, "value": 1, "count_s": 60}}, "within 30 s"),
        ({"watchdog": {"address": 5, "count_s": 1}}, "is only for the value of a watchdog"),
    ],
)
def test_a_mistake_is_explained(tmp_path, changes, message):
    assert message in refusal(write_site(tmp_path, spread_site(tmp_path, **changes)), Site)


def test_a_timer_counts_by_its_time_and_not_by_its_value(tmp_path):
    def reverts(value, count_s):
        timer = TIMER | {"value": value, "count_s": count_s}
        site = make_site(spread_site(tmp_path, waived=True, settings=[timer]))
        return site.units[0].converter.reverts

    assert reverts(2000, 0.001) and not reverts(1, 60)
