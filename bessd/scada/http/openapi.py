"""The public routes as OpenAPI. The schemas are those of the models that the routes use."""

import inspect
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from bessd.monitoring.status.model import Status
from bessd.scada.commands import COMMANDS, MAX_BODY_BYTES, Accepted, CommandRequest, ErrorAnswer
from bessd.scada.http.command_routes import BURST, COMMANDS_PER_S
from bessd.scada.http.connections import MAX_CLIENTS

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/{model}"
_TOO_MANY = f"More than {MAX_CLIENTS} clients are connected."
_TOKEN = "That of http.token_file, or of a party. With http.tls, every route needs HTTPS."
_REFUSALS = {
    "400": "The body is not a valid command.",
    "401": "The token is missing or wrong.",
    "403": "The token's party lacks the right, or its set-point is beyond twice the rating. "
    "Or the site file names no token.",
    "409": "A start, stop, reset or meter test cannot begin now, or this is a dry run. "
    "Or this node is a standby, or is handing over.",
    "413": f"The body is larger than {MAX_BODY_BYTES} bytes.",
    "429": f"More than {COMMANDS_PER_S} a second with one token, after a burst of {BURST}.",
    "503": f"The control loop is not running. Or, without the token: {_TOO_MANY}",
}


def document() -> Json:
    models: tuple[type[BaseModel], ...] = (Status, Accepted, ErrorAnswer, *COMMANDS)
    _, schemas = models_json_schema([(m, "validation") for m in models], ref_template=_SCHEMAS)
    text: Json = {"text/plain": {}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "bessd", "version": version("bessd")},
        "paths": {
            "/": _get("page", "The live page.", {"text/html": {}}),
            "/status": _get("status", "What the plant is doing.", _json(Status)),
            "/healthz": _get("healthz", "The control loop is cycling.", text, "It is not."),
            "/readyz": _get(
                "readyz",
                "The plant is serving.",
                text,
                "It is not, or this is a dry run or a standby.",
            ),
            "/activez": _get(
                "activez", "This node is in control.", text, "It is a standby, or is not running."
            ),
            "/metrics": _get("metrics", "Metrics for Prometheus.", text),
            "/openapi.json": _get("openapi", "This document.", {"application/json": {}}),
            **{kind.route(): _post(kind) for kind in COMMANDS},
        },
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": _TOKEN}
            },
        },
    }


def _json(model: type[BaseModel]) -> Json:
    return {"application/json": {"schema": {"$ref": _SCHEMAS.format(model=model.__name__)}}}


def _get(name: str, summary: str, content: Json, failure: str = "") -> Json:
    unavailable = {
        "description": f"{failure} Or: {_TOO_MANY}" if failure else _TOO_MANY,
        "content": _json(ErrorAnswer) | (content if failure else {}),
    }
    responses = {"200": {"description": summary, "content": content}, "503": unavailable}
    return {"get": {"operationId": name, "summary": summary, "responses": responses}}


def _post(kind: type[CommandRequest]) -> Json:
    responses = {
        "200": {"description": "In force from the next cycle.", "content": _json(Accepted)}
    }
    for code, cause in _REFUSALS.items():
        responses[code] = {"description": cause, "content": _json(ErrorAnswer)}
    operation: Json = {
        "operationId": kind.verb(),
        "description": inspect.getdoc(kind),
        "security": [{"token": []}],
        "requestBody": {"required": bool(kind.model_fields), "content": _json(kind)},
        "responses": responses,
    }
    return {"post": operation}
