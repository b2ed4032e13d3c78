"""How finely a converter gives the frequency, and the checks of a plant with no other source."""

import pytest
import yaml
from pydantic import ValidationError

from bessd.checks.settings import warnings_for
from tests.simulated_run import MAPPED, MAPS, simulate
from tests.support import make_site, units

FLOAT = {"address": 107, "type": "float32"}
FINE, COARSE = {"address": 107, "scale": 0.01}, {"address": 107, "scale": 0.1}
FACTOR = {"address": 107, "scale": 0.1, "scale_register": {"address": 108}}


def profile(folder, frequency, name="map"):
    data = yaml.safe_load((MAPS / "converter.yaml").read_text())
    data["measurements"]["frequency_hz"] = frequency
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(data))
    return str(path)


def plant(folder, *frequencies):
    own = {
        f"u{n}": {"converter": {"profile": profile(folder, frequency, n)}}
        for n, frequency in enumerate(frequencies, 1)
    }
    return make_site({"units": units(len(own), **own), "grid.source": {"kind": "converter"}})


@pytest.mark.parametrize(("frequency", "step_hz"), [(FLOAT, 0), (COARSE, 0.1), (None, 0)])
def test_the_reading_has_the_registers_resolution(tmp_path, frequency, step_hz):
    sim = simulate(0.5, changes=MAPPED | {"converter.profile": profile(tmp_path, frequency)})
    assert sim.loop.equipment.units[0].converter.reading.frequency_step_hz == step_hz


def test_a_sunspec_converter_gives_it_by_its_scale_factor():
    converter = simulate(0.5).loop.equipment.units[0].converter
    (count, *_), _ = converter.last_read(converter.map.measurements.frequency_hz.scale_register)
    assert converter.reading.frequency_step_hz == pytest.approx(10.0 ** (count - 65536))


@pytest.mark.parametrize(
    ("frequencies", "asks"),
    [
        ((None, FINE), False),
        ((COARSE, FLOAT), False),
        ((COARSE, FACTOR), False),
        ((None, COARSE), True),
        ((COARSE,), False),
    ],
)
def test_check_asks_a_plant_for_a_source_if_no_converter_is_fine(tmp_path, frequencies, asks):
    warnings = warnings_for(plant(tmp_path, *frequencies))
    assert any("as grid.source" in warning for warning in warnings) == asks


def test_a_plant_in_which_no_converter_measures_is_refused(tmp_path):
    with pytest.raises(ValidationError, match=r"needs measurements\.frequency_hz"):
        plant(tmp_path, None, None)
