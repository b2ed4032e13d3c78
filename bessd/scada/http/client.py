"""Talking to a running daemon. http.client uses no proxy and follows no redirect."""

import http.client
from contextlib import closing, suppress
from typing import TypeVar
from urllib.parse import urlsplit

from pydantic import BaseModel, ValidationError

from bessd.config.links import Address
from bessd.errors import BessdError, InputError
from bessd.monitoring.status.model import Status
from bessd.scada.commands import Accepted, CommandRequest, ErrorAnswer

STATUS_TIMEOUT_S = 3.0
COMMAND_TIMEOUT_S = 10.0
MAX_REPLY_BYTES = 4_000_000

_CONNECTIONS = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}

M = TypeVar("M", bound=BaseModel)


def url_of(listen: Address) -> str:
    return f"http://{Address(_ANY_ADDRESS.get(listen.host, listen.host), listen.port)}"


class Client:
    def __init__(self, url: str) -> None:
        self.url = url if "://" in url else f"http://{url}"
        try:
            parts = urlsplit(self.url)
            self._connection = _CONNECTIONS[parts.scheme](parts.netloc)
            self._prefix = parts.path.rstrip("/")
            usable = parts.hostname and parts.port != 0 and parts.username is None
        except (ValueError, KeyError, http.client.InvalidURL):
            usable = False
        if not usable:
            raise InputError("--url should be like http://127.0.0.1:9108")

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
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or str(error)[:80]
            hint = "; its live page shows if it took the command" if sent and body else ""
            raise BessdError(f"no answer from bessd at {self.url}: {cause}{hint}") from None
        with suppress(ValidationError):
            if response.status == 200:
                return reply.model_validate_json(data)
            raise BessdError(f"bessd refused: {ErrorAnswer.model_validate_json(data).error}")
        raise BessdError(f"{self.url} does not answer as bessd does (HTTP {response.status})")
