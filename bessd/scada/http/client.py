"""Talking to a running daemon. http.client uses no proxy and follows no redirect."""

import http.client
import ssl
from contextlib import closing, suppress
from typing import TypeVar
from urllib.parse import urlsplit

from pydantic import BaseModel, ValidationError

from bessd.config.links import Address
from bessd.errors import BessdError, InputError
from bessd.monitoring.status.model import Status
from bessd.scada.commands import Accepted, CommandRequest, ErrorAnswer
from bessd.scada.tls import client_context, tls_cause

STATUS_TIMEOUT_S = 3.0
COMMAND_TIMEOUT_S = 10.0
MAX_REPLY_BYTES = 4_000_000

_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}

# By OpenSSL's code for why a certificate is not trusted.
_REMEDIES = {
    9: "check this computer's clock",
    10: "renew it, and reload bessd",
    **dict.fromkeys((62, 64), "give --url with a name that the certificate lists"),
}

M = TypeVar("M", bound=BaseModel)


def url_of(listen: Address, scheme: str = "http") -> str:
    return f"{scheme}://{Address(_ANY_ADDRESS.get(listen.host, listen.host), listen.port)}"


class Client:
    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        self.url = url if "://" in url else f"{'https' if tls else 'http'}://{url}"
        self._connection: http.client.HTTPConnection
        try:
            parts = urlsplit(self.url)
            if parts.scheme == "https":
                context = tls or client_context(None)
                self._connection = http.client.HTTPSConnection(parts.netloc, context=context)
            else:
                self._connection = http.client.HTTPConnection(parts.netloc)
            self._prefix = parts.path.rstrip("/")
            usable = parts.hostname and parts.port != 0 and parts.username is None
        except (ValueError, http.client.InvalidURL):
            usable = False
        if not usable or parts.scheme not in ("http", "https"):
            raise InputError("--url should be like http://127.0.0.1:9108")
        if tls and parts.scheme != "https":  # or the token would be sent in the clear
            raise InputError(f"--ca-file needs an https:// address, and this one is {self.url}")

    def status(self) -> Status:
        self._connection.timeout = STATUS_TIMEOUT_S
        return self._ask(Status, "GET", "/status", None, {})

    def send(self, command: CommandRequest, token: str) -> Accepted:
        self._connection.timeout = COMMAND_TIMEOUT_S
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        body = command.model_dump_json(exclude_none=True)
        return self._ask(Accepted, "POST", command.route(), body, headers)

    def _ask(
        self, reply: type[M], method: str, route: str, body: str | None, headers: dict[str, str]
    ) -> M:
        sent = False
        try:
            with closing(self._connection) as connection:
                connection.request(method, self._prefix + route, body, headers)
                sent = True
                with connection.getresponse() as response:
                    data = response.read(MAX_REPLY_BYTES)
        except ssl.SSLCertVerificationError as error:
            cause = f"the certificate of {self.url} is not trusted: {tls_cause(error)}"
            remedy = _REMEDIES.get(error.verify_code, "give its authority with --ca-file")
            raise BessdError(f"{cause}; {remedy}") from None
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            cause = tls_cause(error)[:80]
            if getattr(error, "reason", "") in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                cause = "it does not speak TLS; use http://"
            elif isinstance(error, ConnectionResetError) and self.url.startswith("http://"):
                cause += "; if it has http.tls, use https://"
            hint = "; its live page shows if it took the command" if sent and body else ""
            raise BessdError(f"no answer from bessd at {self.url}: {cause}{hint}") from None
        with suppress(ValidationError):
            if response.status == 200:
                return reply.model_validate_json(data)
            raise BessdError(f"bessd refused: {ErrorAnswer.model_validate_json(data).error}")
        raise BessdError(f"{self.url} does not answer as bessd does (HTTP {response.status})")
