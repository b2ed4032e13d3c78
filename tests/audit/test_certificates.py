"""The files that TLS needs, as people really supply them."""

import ssl
from datetime import UTC, datetime

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from bessd.errors import InputError
from bessd.scada.credentials import credential_warnings, read_credentials
from bessd.scada.tls import common_name, first_expiry_s
from bessd_sim.servers.local_copy import local_copy
from tests.certificates import authority, write_certificate
from tests.support import make_site, write_site

END = datetime(2031, 5, 6, 7, 8, 9, tzinfo=UTC)
TRADER = {"name": "trader", "token_file": "trader.token", "may": ["dispatch"]}


@pytest.mark.parametrize("year", [2001, 2049, 2050, 2999])  # the encoding changes in 2050
def test_a_chain_expires_with_its_first_certificate(tmp_path, year):
    end = END.replace(year=year)
    write_certificate(tmp_path, not_after=end, key_type=trustme.KeyType.ECDSA)
    chain = (
        authority().cert_pem.bytes() + b"Bag Attributes\n" + (tmp_path / "server.pem").read_bytes()
    )
    (tmp_path / "chain.pem").write_bytes(b"\xef\xbb\xbf" + chain.replace(b"\n", b"\r\n"))
    assert first_expiry_s(tmp_path / "chain.pem") == end.timestamp()


def test_each_server_warns_from_30_days_before_its_certificate_expires(tmp_path):
    tls = write_certificate(tmp_path, not_after=END)
    site = make_site({"http.tls": tls, "scada.iec104.tls": tls | {"ca_file": "ca.pem"}})

    def warnings(days):
        return list(
            credential_warnings(site, tmp_path / "site.yaml", END.timestamp() + days * 86400)
        )

    assert warnings(-30.1) == []
    assert warnings(-29.9) == [
        f"a certificate in {key}.tls.cert_file expires on 2031-05-06 07:08 UTC; "
        "renew it, and reload bessd"
        for key in ("http", "scada.iec104")
    ]
    assert "expired on" in warnings(1)[0]
    (tmp_path / "server.key").unlink()  # as for a user who may not read it
    assert ["expired" in each for each in warnings(1)] == [True, False, True, False]


def test_a_token_in_the_clear_is_a_risk_only_beyond_loopback(tmp_path):
    for listen, count in (("127.0.0.1:9108", 0), ("[::1]:9108", 0), ("0.0.0.0:9108", 1)):
        site = make_site({"http": {"listen": listen, "token_file": "token"}})
        assert len(list(credential_warnings(site, tmp_path / "site.yaml", 0))) == count


def with_password(pem):
    key = serialization.load_pem_private_key(pem, None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(*form, serialization.BestAvailableEncryption(b"password"))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("server.pem", lambda pem: ssl.PEM_cert_to_DER_cert(pem.decode()), "convert a DER file"),
        ("server.pem", lambda pem: pem[:200] + pem[265:], "is damaged"),
        ("server.key", lambda _: authority().private_key_pem.bytes(), "is not the key of"),
        ("server.key", with_password, "the key is encrypted"),
        ("server.key", lambda _: b"", "holds no private key"),
        ("server.key", lambda pem: pem[:40] + pem[100:], "server.key: "),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(tmp_path, name, change, message):
    site = make_site({"http.tls": write_certificate(tmp_path)})
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        read_credentials(site, tmp_path / "site.yaml")


def test_tokens_and_keys_may_all_be_credentials_and_a_change_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "token").write_text("a" * 16)
    (tmp_path / "trader.token").write_text("b" * 16)
    http = {"token_file": "token", "tls": write_certificate(tmp_path)}
    site, path = make_site({"http": http, "parties": [TRADER]}), tmp_path / "etc" / "site.yaml"
    old = read_credentials(site, path)
    assert sorted(old.parties.values()) == ["operator", "trader"]
    assert read_credentials(site, path).differences(old) == []
    write_certificate(tmp_path)
    (tmp_path / "trader.token").write_text("c" * 16)
    assert read_credentials(site, path).differences(old) == [
        "token of trader",
        "http.tls.cert_file",
    ]
    (tmp_path / "trader.token").write_text("a" * 16 + "\n")
    with pytest.raises(InputError, match="trader and operator have the same token"):
        read_credentials(site, path)


def test_a_certificate_with_two_common_names_identifies_nobody():
    one = ((("organizationName", "grid"),), (("commonName", "dso"),))
    assert common_name({"subject": one}) == "dso"
    assert common_name({"subject": (*one, (("commonName", "tso"),))}) is None
    assert common_name(None) is None


def test_the_demos_copy_of_a_site_needs_none_of_its_secrets(tmp_path):
    tls = {"cert_file": "absent.pem", "key_file": "absent.key"}
    dso = {"name": "dso", "hosts": ["10.0.1.7"], "token_file": "absent", "may": ["limit"]}
    changes = {"http.tls": tls, "scada.iec104.tls": tls | {"ca_file": "absent.pem"}}
    source = write_site(tmp_path, changes | {"parties": [dso, TRADER]})
    site = local_copy(source, tmp_path / "copy.yaml", keep_secrets=False)
    assert [party.name for party in site.parties] == ["dso"]
    assert read_credentials(site, tmp_path / "copy.yaml") == ({}, {})
