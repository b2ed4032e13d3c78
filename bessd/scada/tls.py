"""TLS contexts from the files that a site names, and what their certificates say."""

import re
import ssl
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from bessd.errors import InputError

MAX_FILE_BYTES = 1_000_000
HANDSHAKE_TIMEOUT_S = 8.0

_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.S)
_VERSION_TAG, _UTC_TIME_TAG = 0xA0, 0x17


class ServerTls(NamedTuple):
    context: ssl.SSLContext
    # By the key that names a file: when the first of its certificates expires, since the epoch.
    expires_s: dict[str, float]
    certificates: dict[str, list[bytes]]  # by the same keys


def server_tls(cert_file: Path, key_file: Path, ca_file: Path | None = None) -> ServerTls:
    """With `ca_file`, a client needs a certificate that one of its authorities has signed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("@SECLEVEL=2:ECDHE+AESGCM:ECDHE+CHACHA20")
    context.options |= ssl.OP_NO_RENEGOTIATION
    certificates = {"cert_file": _certificates(cert_file)}

    def no_password() -> NoReturn:  # or OpenSSL would ask for one on the terminal
        raise InputError(f"{key_file}: the key is encrypted; remove its password with openssl pkey")

    if b"PRIVATE KEY-----" not in _read(key_file):
        raise InputError(f"{key_file}: holds no private key in PEM form")
    try:
        context.load_cert_chain(cert_file, key_file, no_password)
    except OSError as error:
        if getattr(error, "reason", "") in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"{key_file}: is not the key of {cert_file}") from None
        raise InputError(f"{cert_file}, with {key_file}: {tls_cause(error)}") from None
    if ca_file:
        certificates["ca_file"] = _certificates(ca_file)
        context.verify_mode = ssl.CERT_REQUIRED
        context.num_tickets = 0  # a resumed session would skip the check of the certificate
        context.options |= ssl.OP_NO_TICKET
        _trust(context, certificates["ca_file"])
    expires_s = {key: min(map(_not_after_s, each)) for key, each in certificates.items()}
    return ServerTls(context, expires_s, certificates)


def client_context(ca_file: Path | None) -> ssl.SSLContext:
    """It trusts `ca_file` alone, or else the computer's own authorities."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if ca_file:
        _trust(context, _certificates(ca_file))
    else:
        context.load_default_certs()
    return context


def pinned_context(cert_file: Path) -> ssl.SSLContext:
    """It trusts the one server that has this certificate, by whichever name it is reached."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    _trust(context, _certificates(cert_file)[:1])
    return context


def common_name(peer_certificate: dict[str, Any] | None) -> str | None:
    """Of a transport's `peercert`. One with several common names identifies nobody."""
    parts = [pair for part in (peer_certificate or {}).get("subject", ()) for pair in part]
    names = [value for key, value in parts if key == "commonName"]
    return names[0] if len(names) == 1 else None


def tls_cause(error: BaseException) -> str:
    """Why a handshake or a file was refused, without OpenSSL's codes."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return str(error.verify_message).rstrip(".")
    if isinstance(error, ssl.SSLError):
        return (error.reason or "not valid").lower().replace("_", " ")
    return getattr(error, "strerror", None) or str(error) or "the connection was closed"


def first_expiry_s(path: Path) -> float:
    return min(_not_after_s(certificate) for certificate in _certificates(path))


def _trust(context: ssl.SSLContext, certificates: list[bytes]) -> None:
    # An operator often hands over its issuing authority, or one certificate, without the root.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_verify_locations(cadata=b"".join(certificates))


def _certificates(path: Path) -> list[bytes]:
    """In DER form, each one found to be well formed."""
    if not (blocks := _PEM_CERTIFICATE.findall(_read(path))):
        how = "convert a DER file with openssl x509 -inform der, or a .p12 file with openssl pkcs12"
        raise InputError(f"{path}: holds no certificate in PEM form; {how}")
    try:
        found = [ssl.PEM_cert_to_DER_cert(block.decode("ascii")) for block in blocks]
        for certificate in found:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificate)
            _not_after_s(certificate)
    except (ValueError, ssl.SSLError):
        raise InputError(f"{path}: a certificate in the file is damaged") from None
    return found


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _not_after_s(certificate: bytes) -> float:
    """By RFC 5280, section 4.1. The ssl module gives the dates only of a peer's certificate."""
    signed_part = _elements(_elements(certificate)[0][1])[0][1]
    fields = [content for tag, content in _elements(signed_part) if tag != _VERSION_TAG]
    tag, text = _elements(fields[3])[1]  # after the serial number, the algorithm and the issuer
    century = "" if tag != _UTC_TIME_TAG else "20" if text < b"50" else "19"
    moment = datetime.strptime(century + text.decode(), "%Y%m%d%H%M%SZ")
    return moment.replace(tzinfo=UTC).timestamp()


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each."""
    found = []
    while der:
        tag, length, start = der[0], der[1], 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(der[2:start])
        found.append((tag, der[start : start + length]))
        der = der[start + length :]
    return found
