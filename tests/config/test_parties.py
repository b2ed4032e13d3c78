"""`parties` in the site file."""

import pytest
import yaml

from bessd.checks.parties import party_warnings
from bessd.config.site import load_site
from bessd.errors import InputError
from tests.support import REFERENCE, make_site

DSO = {"name": "dso", "hosts": ["10.0.1.0/24"], "may": ["limit"]}
ROOM = {"name": "room", "token_file": "room.token", "may": ["operate"]}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (ROOM | {"name": "dso"}, r"parties\[1\].name: dso is used twice"),
        (ROOM | {"hosts": ["10.0.1.7"]}, r"hosts: 10.0.1.7 is also a host of dso"),
        (ROOM | {"may": ["limits"]}, r"may\[0\]: unknown right 'limits'; did you mean limit\?"),
        ({"name": "x", "may": []}, "x needs hosts, a certificate or a token_file"),
        (ROOM | {"on_loss": {"limit": "hold"}}, "on_loss: is for a party with hosts"),
        (ROOM | {"name": "operator"}, "operator is the party of http.token_file"),
        (ROOM | {"token_file": "token"}, "token_file: is also http.token_file"),
        (ROOM | {"name": "modbus:x"}, "kept for SCADA addresses"),
        (ROOM | {"hosts": ["scada.example"]}, "should be an IP address or a network"),
    ],
)
def test_a_party_that_cannot_be_told_from_another_is_refused(tmp_path, second, message):
    data = yaml.safe_load(REFERENCE.read_text())
    data |= {"parties": [DSO, second], "http": {"token_file": "token"}}
    (path := tmp_path / "site.yaml").write_text(yaml.safe_dump(data))
    with pytest.raises(InputError, match=message):
        load_site(path)


@pytest.mark.parametrize(
    ("host", "name"),
    [("10.0.1.9", "dso"), ("::ffff:10.0.1.9", "dso"), ("10.0.2.9", None), ("SIGUSR1", None)],
)
def test_a_host_belongs_to_one_party_or_none(host, name):
    assert make_site({"parties": [ROOM, DSO]}).party_of_host(host) == name


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"scada.iec104": {"control": True}}, "limit or pause lapses 60 s after the link is lost"),
        ({"parties": [DSO, ROOM]}, "dso has hosts, but no server under scada has control: true"),
        ({"parties": [ROOM | {"certificate": "x"}]}, "there is no scada.iec104.tls"),
        ({"parties": [ROOM | {"may": ["pause"]}]}, "no token has the right operate"),
        ({"parties": [ROOM, ROOM | {"name": "t", "token_file": "t", "may": ["afrr"]}]}, "no afrr"),
        ({"parties": [DSO, ROOM], "scada.iec104": {"control": True}}, None),
    ],
)
def test_check_warns_of_a_party_that_cannot_do_its_job(changes, warning):
    found = list(party_warnings(make_site(changes)))
    assert [warning in each for each in found] == ([True] if warning else [])
