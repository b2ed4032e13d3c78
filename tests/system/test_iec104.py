"""c104 and Python's ssl against a real `bessd run`, and tshark on what passes between them."""

import re
import signal
import socket
import ssl
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import c104
import pytest
from pytest import approx

from bessd.records.audit.reader import read_trail
from tests.certificates import write_certificate
from tests.processes import command, station, wait_for
from tests.scada.control_centre import ControlCentre, client_certificate, client_tls, dissected
from tests.scada.frames import STARTDT, STARTDT_CON
from tests.support import free_port

pytestmark = pytest.mark.system

TSO, READER, ANYWHERE = "127.0.2.4", "127.0.3.1", "127.0.4.1"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("iec104"), free_port()
    tls = write_certificate(folder) | {"ca_file": "ca.pem"}
    changes = {
        "scada.iec104": {"listen": f"127.0.0.1:{port}", "control": True, "allow": [READER]},
        "scada.iec104.tls": tls,
        "parties": [
            {"name": "dso", "certificate": "dso-centre", "may": ["limit", "pause", "dispatch"]},
            {"name": "tso", "certificate": "tso-centre", "hosts": [TSO], "may": ["dispatch"]},
        ],
    }
    with station(folder, changes) as made:
        made.simulator()
        made.port, made.process = port, made.daemon()
        made.wait_until("state:serving")
        wait_for(lambda: "serving IEC 104" in made.process.log.read_text())
        yield made


@contextmanager
def secured(plant, context, host=ANYWHERE):
    with (
        socket.create_connection(("127.0.0.1", plant.port), 30, (host, 0)) as plain,
        context.wrap_socket(plain, server_hostname="127.0.0.1") as connection,
    ):
        yield connection


def starts(connection):
    connection.sendall(STARTDT)
    return connection.recv(6) == STARTDT_CON


def refusal_of(plant, sender):
    def found():
        lines = read_trail(plant.folder / "state")
        return [x for x in lines if (x["sender"], x["result"]) == (sender, "refused")]

    return wait_for(found)[0]["cause"]


def test_a_certificate_names_the_party_from_any_address(plant):
    with ControlCentre(plant.port, ANYWHERE, client_certificate(plant.folder, "dso-centre")) as dso:
        assert dso.send(2001, 200.0) and dso.send(2006, 10.0, select=True)
        assert not dso.send(2002, 10.0)
        wait_for(lambda: dso.shown(1001) == approx(72, abs=1))
        assert "by dso" in command("bessd", "status", "-c", plant.path).stdout
    assert not any(STARTDT in data for _, data in dso.relay.passed)


def test_a_party_with_hosts_and_a_certificate_must_show_both(plant):
    own, other = (client_certificate(plant.folder, name) for name in ("tso-centre", "laptop"))
    with ControlCentre(plant.port, TSO, own) as tso, ControlCentre(plant.port, READER, own) as away:
        assert tso.send(2001, 1.0) and not away.send(2001, 2.0)
        wait_for(lambda: away.shown(1003) == approx(50, abs=1))
    with secured(plant, client_tls(other), TSO) as connection:
        assert connection.recv(6) == b""
    assert "'laptop'" in refusal_of(plant, TSO)


PAST = {"not_before": datetime(2020, 1, 1), "not_after": datetime(2021, 1, 1)}


@pytest.mark.parametrize(
    ("host", "issued", "alert", "cause"),
    [
        ("127.0.5.1", PAST, "CERTIFICATE_EXPIRED", "certificate has expired"),
        ("127.0.5.2", {"issuer": "theirs"}, "UNKNOWN_CA", "issuer"),
        ("127.0.5.3", None, "CERTIFICATE_REQUIRED", "did not return a certificate"),
    ],
)
def test_a_bad_certificate_gets_its_alert_and_is_recorded(plant, host, issued, alert, cause):
    certificate = issued and client_certificate(plant.folder, "dso-centre", **issued)
    with (
        pytest.raises(ssl.SSLError, match=alert),
        secured(plant, client_tls(certificate), host) as connection,
    ):
        connection.recv(6)
    assert cause in refusal_of(plant, host)


def test_a_master_without_tls_is_not_served(plant):
    with socket.create_connection(("127.0.0.1", plant.port), 30, ("127.0.5.4", 0)) as plain:
        assert not starts(plain)
    assert refusal_of(plant, "127.0.5.4").startswith("TLS: ")


def test_a_reload_takes_up_a_renewed_certificate_and_keeps_the_links(plant):
    context = client_tls(client_certificate(plant.folder, "dso-centre"))
    with secured(plant, context) as old:
        end = datetime.now(UTC).replace(microsecond=0) + timedelta(days=400)
        write_certificate(plant.folder, not_after=end)
        plant.process.send_signal(signal.SIGHUP)
        plant.wait_until("reloads_total:applied")
        with secured(plant, context) as new:
            assert ssl.cert_time_to_seconds(new.getpeercert()["notAfter"]) == end.timestamp()
            assert starts(new) and starts(old)


def test_c104_sends_every_type_of_command_and_tshark_reads_all_that_passes(tmp_path):
    port = free_port()
    server = {"listen": f"127.0.0.1:{port}", "control": True, "time_tags": True}
    with station(tmp_path, {"scada.iec104": server}) as plant:
        plant.daemon()
        with ControlCentre(port, "127.0.1.7") as centre:
            now = datetime.now(UTC)
            for kind, value, p_kw in (
                ("C_SE_NA_1", c104.NormalizedFloat(0.5), 360),
                ("C_SE_NB_1", c104.Int16(-120), -120),
                ("C_SE_NC_1", 12.5, 12.5),
                ("C_SE_TA_1", c104.NormalizedCmd(c104.NormalizedFloat(-1), recorded_at=now), -720),
                ("C_SE_TB_1", c104.ScaledCmd(c104.Int16(7), recorded_at=now), 7),
                ("C_SE_TC_1", c104.ShortCmd(-0.5, recorded_at=now), -0.5),
            ):
                assert centre.send(2001, value, kind), kind
                wait_for(lambda p_kw=p_kw: centre.shown(3001) == approx(p_kw, abs=0.03))
            for kind, value, on in (
                ("C_SC_NA_1", True, True),
                ("C_DC_NA_1", c104.Double.OFF, False),
                ("C_DC_TA_1", c104.DoubleCmd(c104.Double.ON, recorded_at=now), True),
                ("C_SC_TA_1", c104.SingleCmd(False, recorded_at=now), False),
            ):
                assert centre.send(2101, value, kind, select=True), kind
                wait_for(lambda on=on: centre.shown(3101) is on)
            late = c104.ShortCmd(9.0, recorded_at=now - timedelta(hours=1))
            assert not centre.send(2001, late, "C_SE_TC_1")
            link = centre.link
            assert centre.ask(link.interrogation, 0xFFFF) and centre.ask(link.clock_sync, 1)
            assert centre.ask(link.test, 1) and link.mute()
            wait_for(lambda: centre.link.is_muted)
    text = dissected(centre.relay.passed, 2404, "iec60870_asdu", tmp_path)
    types = {int(number) for number in re.findall(r"TypeId: \w+ \((\d+)\)", text)}
    assert types == {1, 13, 30, 36, 45, 46, 48, 49, 50, 58, 59, 61, 62, 63, 70, 100, 103, 107}
    assert re.search(r"IOA: 3001\s+Value: 12.5\s", text) and "STOPDT con" in text
    (first, *_) = re.findall(r"M_ME_TF_1 \(36\).*?CP56Time: (.*?\d\d:\d\d:\d\d)", text, re.S)
    shown = datetime.strptime(first, "%b %d, %Y %H:%M:%S").replace(tzinfo=UTC)
    assert abs(shown - now) < timedelta(minutes=1)
