"""The routes that change what the plant does: who may call them, how often, and with what."""

import asyncio
import math
import time
from collections import defaultdict

import structlog
from aiohttp import web

from bessd.control.plant.commands import Forbidden
from bessd.errors import BessdError, InputError
from bessd.records.audit.trail import AuditTrail
from bessd.scada.access import RateLimit
from bessd.scada.commands import (
    LOOP_ANSWERS_WITHIN_S,
    MAX_BODY_BYTES,
    CommandRequest,
    ErrorAnswer,
    Submit,
)
from bessd.scada.credentials import CredentialStore
from bessd.scada.parsing import parse

log = structlog.get_logger()

COMMANDS_PER_S = 10
BURST = 20
LOG_UNAUTHORISED_EVERY_S = 60.0


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.json_response(ErrorAnswer(error=cause).model_dump(), status=status, headers=headers)


class _HttpRefusal(Exception):
    """Of a request that has not reached the command handler, which records its own."""

    def __init__(self, status: int, cause: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(cause)
        self.response = refusal(status, cause, headers)


class CommandRoutes:
    def __init__(self, credentials: CredentialStore, submit: Submit, audit: AuditTrail) -> None:
        self._credentials, self._submit, self._audit = credentials, submit, audit
        self._allowances: dict[str, RateLimit] = defaultdict(
            lambda: RateLimit(COMMANDS_PER_S, time.monotonic, burst_s=BURST / COMMANDS_PER_S)
        )
        self._unauthorised, self._logged_s = 0, -math.inf

    def party_of(self, request: web.Request) -> str | None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        is_bearer = scheme.lower() == "bearer"
        return self._credentials.party_of_token(token.strip()) if is_bearer else None

    async def handle(self, kind: type[CommandRequest], request: web.Request) -> web.Response:
        party, sender = self.party_of(request) or "", request.remote or ""
        try:
            self._admit(party, request)
            return await self._carry_out(await _read(kind, request), sender, party)
        except _HttpRefusal as refused:
            self._audit.refusal("http", party, sender, kind.verb(), str(refused))
            return refused.response

    def _admit(self, party: str, request: web.Request) -> None:
        if not self._credentials.current.parties:
            raise _HttpRefusal(403, "commands are off: set http.token_file in the site file")
        if not party:
            self._log_unauthorised(request)
            raise _HttpRefusal(401, "the token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        # Only a token's holder draws on its allowance, so nobody else can use it up.
        if not self._allowances[party].allows():
            cause = f"too many commands: the limit is {COMMANDS_PER_S} a second"
            raise _HttpRefusal(429, cause, {"Retry-After": "1"})

    async def _carry_out(self, command: CommandRequest, sender: str, party: str) -> web.Response:
        done = self._submit(command, sender, party)
        answer = asyncio.wrap_future(done)
        try:
            await asyncio.wait([answer], timeout=LOOP_ANSWERS_WITHIN_S)
        finally:
            withdrawn = done.cancel()  # a loop that wakes up later must not act on it
        if withdrawn:
            raise _HttpRefusal(503, "the control loop is not running, so nothing was done")
        try:
            return web.json_response((await answer).model_dump(exclude_none=True))
        except BessdError as error:
            wrong = 403 if isinstance(error, Forbidden) else 400
            return refusal(wrong if isinstance(error, InputError) else 409, str(error))

    def _log_unauthorised(self, request: web.Request) -> None:
        self._unauthorised += 1
        if time.monotonic() - self._logged_s >= LOG_UNAUTHORISED_EVERY_S:
            self._logged_s = time.monotonic()
            log.warning(
                "command without the token", sender=request.remote, total=self._unauthorised
            )


async def _read(kind: type[CommandRequest], request: web.Request) -> CommandRequest:
    try:
        fits = (request.content_length or 0) <= MAX_BODY_BYTES
        if fits and len(body := await request.read()) <= MAX_BODY_BYTES:
            return parse(kind, body)
    except web.HTTPRequestEntityTooLarge:
        pass
    except web.RequestPayloadError:
        raise _HttpRefusal(400, "the body's encoding is broken") from None
    except InputError as error:
        raise _HttpRefusal(400, str(error)) from None
    raise _HttpRefusal(413, f"the body is larger than the limit of {MAX_BODY_BYTES} bytes")
