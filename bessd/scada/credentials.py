"""The tokens and certificates that a site file names. A reload reads them all again."""

import os
import ssl
from collections.abc import Iterator
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from bessd.config.parties import OPERATOR_PARTY
from bessd.config.site import Site
from bessd.config.tls import TlsSettings
from bessd.errors import InputError
from bessd.scada.tls import ServerTls, first_expiry_s, server_tls
from bessd.scada.token import digest, read_token

WARN_BEFORE_EXPIRY_S = 30 * 86400


class Credentials(NamedTuple):
    parties: dict[bytes, str]  # by the digest of a token
    tls: dict[str, ServerTls]  # by server: http or iec104

    def differences(self, old: "Credentials") -> list[str]:
        """Whose token, and which file of certificates, is new, changed or gone."""
        parties = {party for _, party in self.parties.items() ^ old.parties.items()}
        files = {key for key, _ in self._certificates() ^ old._certificates()}
        return sorted(f"token of {party}" for party in parties) + sorted(files)

    def _certificates(self) -> set[tuple[str, bytes]]:
        return {
            (f"{section_of(server)}.{key}", b"".join(each))
            for server, tls in self.tls.items()
            for key, each in tls.certificates.items()
        }


class CredentialStore:
    """The servers' threads ask it anew for each connection and each command."""

    def __init__(self, credentials: Credentials | None = None) -> None:
        self.current = credentials or Credentials({}, {})

    def tls_context(self, server: str) -> ssl.SSLContext | None:
        tls = self.current.tls.get(server)
        return tls.context if tls else None

    def expiry_times(self) -> dict[tuple[str, str], float]:
        """By server and key."""
        servers = self.current.tls.items()
        return {(server, key): s for server, tls in servers for key, s in tls.expires_s.items()}

    def party_of_token(self, token: str) -> str | None:
        """Digests are compared, so the time that this takes tells nothing of a token."""
        return self.current.parties.get(digest(token))


def read_credentials(site: Site, site_path: Path) -> Credentials:
    """Raises `InputError`, and changes nothing."""
    parties: dict[bytes, str] = {}
    for party, name in token_files(site).items():
        key = digest(read_token(find_credential(name, site_path)))
        if (other := parties.setdefault(key, party)) != party:
            raise InputError(f"{other} and {party} have the same token; give each party its own")
    tls = {server: _read_tls(each, site_path) for server, each in tls_settings(site).items()}
    return Credentials(parties, tls)


def token_files(site: Site) -> dict[str, Path]:
    """By party."""
    files = {party.name: party.token_file for party in site.parties if party.token_file}
    return files | ({OPERATOR_PARTY: site.http.token_file} if site.http.token_file else {})


def tls_settings(site: Site) -> dict[str, TlsSettings]:
    servers = {"http": site.http, "iec104": site.scada.iec104}
    return {name: server.tls for name, server in servers.items() if server and server.tls}


def section_of(server: str) -> str:
    return "http.tls" if server == "http" else f"scada.{server}.tls"


def find_credential(name: Path, site_path: Path) -> Path:
    """A relative name is one of systemd's credentials, or else lies beside the site file."""
    beside = site_path.parent / name
    if name.is_absolute() or not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        return beside
    if (credential := Path(folder) / name).exists():
        return credential
    # Beside the site file there is often only a link into root's store, whose error misleads.
    if not os.access(beside, os.R_OK):
        raise InputError(
            f"systemd passed no credential {str(name)!r}, and {beside} cannot be read; "
            f"LoadCredential={name}:bessd.{name} passes /etc/credstore/bessd.{name}, if it exists"
        )
    return beside


def credential_warnings(site: Site, site_path: Path, wall_s: float) -> Iterator[str]:
    """For `bessd check`, whose user may not be allowed to read a key or a token."""
    for server, settings in tls_settings(site).items():
        section = section_of(server)
        try:
            for key, name in settings:
                if key != "key_file":
                    expires_s = first_expiry_s(find_credential(name, site_path))
                    if expires_s - wall_s < WARN_BEFORE_EXPIRY_S:
                        yield expiry_text(f"{section}.{key}", expires_s, wall_s)
            _read_tls(settings, site_path)
        except InputError as error:
            yield f"{section} cannot be used from here: {error}"
    if token_files(site) and not site.http.tls and not _is_loopback(site.http.listen.host):
        yield f"tokens reach {site.http.listen} without encryption; set http.tls"


def expiry_text(key: str, expires_s: float, wall_s: float) -> str:
    verb = "expires" if expires_s > wall_s else "expired"
    when = f"{datetime.fromtimestamp(expires_s, UTC):%Y-%m-%d %H:%M} UTC"
    return f"a certificate in {key} {verb} on {when}; renew it, and reload bessd"


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_tls(settings: TlsSettings, site_path: Path) -> ServerTls:
    return server_tls(**{key: find_credential(name, site_path) for key, name in settings})
