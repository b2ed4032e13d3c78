"""The token that commands must bear. No message here ever quotes it."""

import hashlib
import re
from pathlib import Path

from bessd.errors import InputError
from bessd.text import read_text

MIN_LENGTH, MAX_LENGTH = 16, 1000
MAX_FILE_BYTES = 100_000
HOW_TO_MAKE = "make one with: openssl rand -hex 32"


def read_token(path: Path, what: str = "token") -> str:
    try:
        token = read_text(path, MAX_FILE_BYTES).strip()
    except InputError as error:
        raise InputError(f"cannot read the {what} file {error}") from None
    if not token:
        raise InputError(f"{path}: the {what} file is empty; {HOW_TO_MAKE}")
    if not MIN_LENGTH <= len(token) <= MAX_LENGTH:
        needs = f"{MIN_LENGTH} to {MAX_LENGTH} characters"
        raise InputError(f"{path}: the {what} needs {needs}, not {len(token)}; {HOW_TO_MAKE}")
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{path}: the {what} must be one word of plain ASCII; {HOW_TO_MAKE}")
    return token


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
