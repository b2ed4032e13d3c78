"""The segments that have been played, on disk, so that work that was interrupted can go on."""

import hashlib
import json
import os
import pickle
import sqlite3
import sys
import time
import zlib
from collections.abc import Iterator, Sequence, Set
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

import bessd
import bessd_sim
from bessd.analysis.reader.hints import Notify
from bessd.compiled import is_compiled
from bessd.config.services import PythonEntry
from bessd.errors import BessdError
from bessd_sim.replays.case import Case
from bessd_sim.replays.feeds import Feeds

KEPT_S = 30 * 86400  # for checkpoints that nobody came back to
_TABLES = """
pragma locking_mode = exclusive;
pragma journal_mode = wal;
pragma synchronous = normal;
begin exclusive;
create table if not exists plan (workers);
create table if not exists segments (
    run, slice, segment, state, totals, primary key (run, slice, segment)
);
create table if not exists runners (run, slice, runner, primary key (run, slice));
commit;
"""


class SegmentResult(NamedTuple):
    """What a worker gives back, each part packed."""

    runner: bytes
    state: bytes
    totals: bytes


def pack(value: object) -> bytes:
    return zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), 1)


def unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


class Checkpoints:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def planned_for(self, workers: int) -> int:
        """The slices stay as they were first cut, whatever workers there are now."""
        with self._database as database:
            database.execute("insert into plan values (?)", [workers])
            return int(database.execute("select workers from plan order by rowid").fetchone()[0])

    def add(self, run: int, start: int, segment: int, played: SegmentResult) -> None:
        with self._database as database:
            row = run, start, segment, played.state, played.totals
            database.execute("insert into segments values (?, ?, ?, ?, ?)", row)
            database.execute("replace into runners values (?, ?, ?)", (run, start, played.runner))

    def states(self) -> Iterator[tuple[int, int, Any]]:
        """With the run and the slice of each, in the order of playing."""
        query = "select run, slice, state from segments order by rowid"
        return ((run, start, unpack(state)) for run, start, state in self._database.execute(query))

    def runner(self, run: int, start: int) -> bytes | None:
        query = "select runner from runners where (run, slice) = (?, ?)"
        return next((packed for (packed,) in self._database.execute(query, (run, start))), None)

    def totals(self, run: int, start: int, segment: int) -> Any:
        query = "select totals from segments where (run, slice, segment) = (?, ?, ?)"
        return unpack(self._database.execute(query, (run, start, segment)).fetchone()[0])


@contextmanager
def open_checkpoints(key: str | None, notify: Notify) -> Iterator[Checkpoints]:
    """It is deleted once the work has ended well. With no key, it is never kept."""
    path, database = None, None
    if key:
        try:
            database = _connect(path := _folder() / f"{key}.sqlite")
        except (OSError, RuntimeError, sqlite3.Error) as error:
            notify(f"{path or 'the cache'}: {error}; if this run is interrupted, it starts again")
            path = None
    try:
        with closing(database or _connect("")) as opened:
            yield Checkpoints(opened)
    except sqlite3.Error as error:
        raise BessdError(f"{path or 'the temporary folder'}: {error}") from None
    if path:
        path.unlink(missing_ok=True)


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0)
    try:
        database.executescript(_TABLES)
    except sqlite3.Error:
        database.close()
        raise
    return database


def _folder() -> Path:
    """Private, since what is in it is unpickled."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bessd" / "runs"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    for old in folder.glob("*.sqlite*"):
        with suppress(FileNotFoundError):  # another run has just ended
            if time.time() - old.stat().st_mtime > KEPT_S:
                old.unlink()
    return folder


@cache
def code_digest() -> str:
    """Of bessd's version, build and source: a runner means nothing to any other code."""
    digest = hashlib.sha256(f"{version('bessd')} {is_compiled()}".encode())
    for package in (bessd, bessd_sim):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def key_of(cases: Sequence[Case], series_digest: str, feeds: Feeds) -> str:
    """By content, so that a file may be moved but not changed."""

    def plain(value: Any) -> Any:
        if isinstance(value, PythonEntry):  # its user may have changed its module
            source = getattr(sys.modules.get(value.class_path.partition(":")[0]), "__file__", None)
            return [repr(value), source and hashlib.sha256(Path(source).read_bytes()).hexdigest()]
        if isinstance(value, BaseModel):
            return [
                {key: getattr(value, key) for key in type(value).model_fields},
                sorted(value.model_fields_set),
            ]
        if isinstance(value, np.ndarray):
            return hashlib.sha256(value.tobytes()).hexdigest()
        return sorted(map(repr, value)) if isinstance(value, Set) else repr(value)

    beside = [each and vars(each) for each in (*feeds.others, feeds.afrr)]
    everything = [code_digest(), series_digest, beside, *map(vars, cases)]
    return hashlib.sha256(json.dumps(everything, default=plain).encode()).hexdigest()[:32]
