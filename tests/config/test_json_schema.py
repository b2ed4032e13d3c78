import pytest
import yaml
from jsonschema import Draft202012Validator

from bessd.config.json_schema import json_schema
from bessd.config.register_map import RegisterMap
from bessd.config.site import Site, load_site
from bessd.errors import InputError
from tests.simulated_run import MAPS, METER
from tests.support import site_data, write_site

SITE, MAP = (Draft202012Validator(json_schema(model)) for model in (Site, RegisterMap))
PMU = {"kind": "pmu", "host": "pmu.example"}


@pytest.mark.parametrize("validator", [SITE, MAP], ids=["site", "map"])
def test_the_schema_is_valid_and_describes_every_key(validator):
    schema = validator.schema
    Draft202012Validator.check_schema(schema)
    parts = {schema["title"]: schema, **schema["$defs"]}
    undescribed = [
        f"{name}.{key}"
        for name, part in parts.items()
        for key, entry in part.get("properties", {}).items()
        if not entry.get("description")
    ]
    assert not undescribed, "add these to bessd/config/meanings.yaml"


@pytest.mark.parametrize("path", sorted(MAPS.glob("*.yaml")), ids=lambda path: path.name)
def test_the_example_maps_fit_their_schema(path):
    data = yaml.safe_load(path.read_text())
    MAP.validate(data)
    assert not MAP.is_valid(data | {"max_gap": 126})


@pytest.mark.parametrize(
    ("changes", "valid"),
    [
        ({}, True),
        ({"name": 42}, True),
        ({"services": None, "control": None, "http": None, "records": None}, True),
        ({"grid.source": PMU | {"station": 7, "phasors": "V1"}}, True),
        ({"grid.source": PMU | {"phasors": ["A", "B", "C"]}, "grid.backup_source": METER}, True),
        ({"control.period_ms": 10, "converter.invert": ["q_set"]}, True),
        ({"control.period_ms": 9}, False),
        ({"control.priorty": "active"}, False),
        ({"control.priority": "fastest"}, False),
        ({"converter.efficiency": 97}, False),
        ({"converter.rating_kva": 0}, False),
        ({"converter.modbus.port": 65536}, False),
        ({"grid.source": {"kind": "pmu"}}, False),
        ({"services": [{"kind": "frequency_droop", "kvar_per_v": 1}]}, False),
        ({"battery": None}, False),
    ],
    ids=str,
)
def test_an_editor_and_bessd_agree(tmp_path, changes, valid):
    assert SITE.is_valid(site_data(changes)) == valid
    if valid:
        load_site(write_site(tmp_path, changes))
    else:
        with pytest.raises(InputError):
            load_site(write_site(tmp_path, changes))
