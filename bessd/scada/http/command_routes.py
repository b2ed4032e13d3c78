"""The routes that change what the plant does: who may call them, how often, and with what."""

import asyncio
import math
import time

import structlog
from aiohttp import web

from bessd.control.plant.commands import Forbidden
from bessd.errors import BessdError, InputError
from bessd.scada import commands
from bessd.scada.access import RateLimit
from bessd.scada.commands import (
    LOOP_ANSWERS_WITHIN_S,
    MAX_BODY_BYTES,
    CommandRequest,
    ErrorAnswer,
    Submit,
)
from bessd.scada.credentials import CredentialStore

log = structlog.get_logger()

COMMANDS_PER_S = 10
BURST = 20
LOG_UNAUTHORISED_EVERY_S = 60.0


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.json_response(ErrorAnswer(error=cause).model_dump(), status=status, headers=headers)


class CommandRoutes:
    def __init__(self, credentials: CredentialStore, submit: Submit) -> None:
        self._credentials, self._submit = credentials, submit
        self._allowance = RateLimit(COMMANDS_PER_S, time.monotonic, burst_s=BURST / COMMANDS_PER_S)
        self._unauthorised, self._logged_s = 0, -math.inf

    def authorised(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and bool(self._credentials.party_of_token(token.strip()))

    async def handle(self, kind: type[CommandRequest], request: web.Request) -> web.Response:
        if not self._credentials.current.parties:
            return refusal(403, "commands are off: set http.token_file in the site file")
        if not self.authorised(request):
            self._log_unauthorised(request)
            return refusal(401, "the token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        # Only the token's holder draws on the allowance, so nobody else can use it up.
        if not self._allowance.allows():
            cause = f"too many commands: the limit is {COMMANDS_PER_S} a second"
            return refusal(429, cause, {"Retry-After": "1"})
        too_large = f"the body is larger than the limit of {MAX_BODY_BYTES} bytes"
        if (request.content_length or 0) > MAX_BODY_BYTES:
            return refusal(413, too_large)
        try:
            if len(body := await request.read()) > MAX_BODY_BYTES:
                return refusal(413, too_large)
            command = commands.parse(kind, body)
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, too_large)
        except web.RequestPayloadError:
            return refusal(400, "the body's encoding is broken")
        except InputError as error:
            return refusal(400, str(error))
        return await self._carry_out(command, request.remote or "")

    async def _carry_out(self, command: CommandRequest, sender: str) -> web.Response:
        done = self._submit(command, sender)
        answer = asyncio.wrap_future(done)
        try:
            await asyncio.wait([answer], timeout=LOOP_ANSWERS_WITHIN_S)
        finally:
            withdrawn = done.cancel()  # a loop that wakes up later must not act on it
        if withdrawn:
            return refusal(503, "the control loop is not running, so nothing was done")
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
