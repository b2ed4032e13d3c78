"""The token that commands must bear. No message here ever quotes it."""

import hashlib
import hmac
import os
import re
from pathlib import Path

from bessd.errors import InputError
from bessd.text import read_text

MIN_LENGTH, MAX_LENGTH = 16, 1000
MAX_FILE_BYTES = 100_000
HOW_TO_MAKE = "make one with: openssl rand -hex 32"


def find_token(token_file: Path, site_path: Path) -> Path:
    """A relative name is one of systemd's credentials, or else lies beside the site file."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and (credential := Path(credentials) / token_file).exists():
        return credential
    return site_path.parent / token_file


def daemon_token(token_file: Path, site_path: Path) -> str:
    path = find_token(token_file, site_path)
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    # Beside the site file there is often only a link into root's store, whose error misleads.
    missing = credentials and not (token_file.is_absolute() or path.is_relative_to(credentials))
    if missing and not os.access(path, os.R_OK):
        raise InputError(
            f"systemd passed no credential {str(token_file)!r}, and {path} cannot be read; "
            "the unit passes /etc/credstore/bessd.token as 'token', if that file exists"
        )
    return read_token(path)


def read_token(path: Path) -> str:
    try:
        token = read_text(path, MAX_FILE_BYTES).strip()
    except InputError as error:
        raise InputError(f"cannot read the token file {error}") from None
    if not token:
        raise InputError(f"{path}: the token file is empty; {HOW_TO_MAKE}")
    if not MIN_LENGTH <= len(token) <= MAX_LENGTH:
        needs = f"{MIN_LENGTH} to {MAX_LENGTH} characters"
        raise InputError(f"{path}: the token needs {needs}, not {len(token)}; {HOW_TO_MAKE}")
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{path}: the token must be one word of plain ASCII; {HOW_TO_MAKE}")
    return token


def bears(authorization: str, token: str) -> bool:
    """Digests are compared, so that the time taken tells nothing, not even of the length."""
    scheme, _, given = authorization.partition(" ")
    return (
        hmac.compare_digest(_digest(given.strip()), _digest(token)) and scheme.lower() == "bearer"
    )


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
