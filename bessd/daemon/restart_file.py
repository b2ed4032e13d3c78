"""The restart file on the disk: when it was saved, and whether it is still true.

A full disk takes no new file, but it still takes a new name. So a file that cannot be replaced
is renamed, and its name lists the orders and awards in it that have since been changed or ended.
"""

import json
import math
import os
import re
import shutil
import time
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from bessd.control.plant.commands import LIMITS_AND_HOLDS
from bessd.control.plant.orders import Order
from bessd.control.snapshot import Document
from bessd.daemon.restart_format_1 import migrated

FORMAT = 2
NAME = "memory.json"
MAX_BYTES = 30_000_000  # a hundred services with the longest means
LONGEST_LIST = 200  # characters, in a file's name
CLOCK_TOLERANCE_S = 2.0
_OUTDATED = re.compile(r"memory\.(outdated|incomplete)((?:\.\d{1,6}-\d{1,6})*)\.json")


class Saved(NamedTuple):
    snapshot: Document
    outage_s: float
    doubt: str = ""  # why its timed set-points have been left out
    outdated: bool = False  # some of its orders or awards have been left out
    incomplete: bool = False  # a limit, a hold or a latch never reached it


def stamped(snapshot: Document) -> Document:
    boot = {"boot": _boot_id(), "uptime_s": _uptime_s()} if _boot_id() else {}
    return {"format": FORMAT, "saved_at_s": time.time(), **boot, **snapshot}


class RestartFile:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / NAME

    def read(self) -> Saved | None:
        """None if there is none. Raises `OSError` or `ValueError` if it cannot be used."""
        if not (path := self._present()):
            return None
        saved = _parsed(path)
        snapshot = _snapshot_in(saved)
        outage_s, doubt = _outage_s(saved)
        if os.statvfs(self.folder).f_flag & os.ST_RDONLY:
            doubt = "the disk is read-only, so later commands may not have reached it"
        marked = _OUTDATED.fullmatch(path.name)
        spans = [span.split("-") for span in marked[2].split(".")[1:]] if marked else []
        if spans or doubt:
            snapshot = _without(snapshot, [(int(a), int(b)) for a, b in spans], bool(doubt))
        incomplete = marked is not None and marked[1] == "incomplete"
        return Saved(snapshot, outage_s, doubt, bool(marked), incomplete)

    def write(self, saved: Document) -> None:
        """Once this returns, it survives a loss of power."""
        new_path = self.path.with_suffix(".new")
        self.folder.mkdir(parents=True, exist_ok=True)
        with new_path.open("w") as file:
            file.write(json.dumps(saved))
            file.flush()
            os.fsync(file.fileno())
        new_path.replace(self.path)
        for path in self._marked():
            path.unlink()
        self._sync_folder()

    def mark_outdated(self, newest: Document) -> None:
        """After `write` has failed. Raises `OSError` if the old file can still be believed."""
        if not (path := self._present()):
            if _name_for({"arbiter": {"orders": []}}, newest, incomplete=False) != NAME:
                with suppress(OSError):
                    self.path.touch()  # an empty file takes no room, and no start believes it
            return
        try:
            old = _snapshot_in(_parsed(path))
            if (name := _name_for(old, newest, "incomplete" in path.name)) != NAME:
                path.rename(self.folder / name)
                self._sync_folder()
        except ValueError:  # no start will believe it
            pass
        except OSError:
            os.truncate(path, 0)

    def set_aside(self) -> None:
        """A copy, so that a latch in the file stays on disk until the next snapshot replaces it."""
        with suppress(OSError):
            if path := self._present():
                shutil.copyfile(path, self.path.with_suffix(".old"))

    def remove(self) -> None:
        with suppress(OSError):
            for path in (*self._marked(), self.path):
                path.unlink()

    def _present(self) -> Path | None:
        return self.path if self.path.exists() else min(self._marked(), default=None)

    def _marked(self) -> list[Path]:
        return [path for path in self.folder.glob("memory.*") if _OUTDATED.fullmatch(path.name)]

    def _sync_folder(self) -> None:
        with suppress(OSError):  # not every file system can
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _parsed(path: Path) -> Document:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES)
    try:
        saved = json.loads(data)
    except (ValueError, RecursionError):
        raise ValueError("it is not complete JSON") from None
    if not isinstance(saved, dict) or saved.get("format") not in (1, FORMAT):
        raise ValueError(f"it is not in format 1 or {FORMAT}")
    if not _is_time(saved.get("saved_at_s")):
        raise ValueError("it does not say when it was saved")
    return saved


def _is_time(value: object) -> bool:
    return isinstance(value, int | float) and 0 <= value < 1e12


def _snapshot_in(saved: Document) -> Document:
    return migrated(saved) if saved["format"] == 1 else saved


def _outage_s(saved: Document) -> tuple[float, str]:
    """The least time since it was saved, and why it may be far more."""
    by_clock_s, least_s = time.time() - saved["saved_at_s"], 0.0
    if _boot_id() and _is_time(then_s := saved.get("uptime_s", -1)):
        least_s = _uptime_s()
        if saved.get("boot") == _boot_id() and then_s <= least_s:  # that clock is never set
            return max(by_clock_s, least_s - then_s), ""
    went_back = by_clock_s < least_s - CLOCK_TOLERANCE_S
    return max(by_clock_s, 0.0), "the clock has gone back" if went_back else ""


@cache
def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def _uptime_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _entries(snapshot: Document) -> tuple[list[Order], list[Any]]:
    """Its orders and its awards. A file's name counts through the two as one list."""
    try:
        orders = TypeAdapter(list[Order]).validate_python(snapshot["arbiter"]["orders"])
        return orders, list(snapshot.get("awards", {}).get("awards", []))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise ValueError("its orders are not valid") from None


def _without(snapshot: Document, spans: list[tuple[int, int]], in_doubt: bool) -> Document:
    """In doubt, a limit or a hold stays, since the plant is safer with it."""

    def is_listed(index: int) -> bool:
        return any(first <= index <= last for first, last in spans)

    orders, awards = _entries(snapshot)
    kept = [
        snapshot["arbiter"]["orders"][index]
        for index, order in enumerate(orders)
        if not is_listed(index) and not (in_doubt and _is_timed_set_point(order))
    ]
    awards = [award for index, award in enumerate(awards, len(orders)) if not is_listed(index)]
    parts = {"arbiter": snapshot["arbiter"] | {"orders": kept}, "awards": {"awards": awards}}
    return snapshot | parts


def _is_timed_set_point(order: Order) -> bool:
    return order.quantity not in LIMITS_AND_HOLDS and order.legs[-1][0] < math.inf


def _name_for(old: Document, new: Document, incomplete: bool) -> str:
    (old_orders, old_awards), (new_orders, new_awards) = _entries(old), _entries(new)
    now_s, standing = new["clock"]["now_s"], {json.dumps(award) for award in new_awards}
    untrue = [
        order.outlasts_restart()
        and order.legs[-1][0] > now_s
        and not any(_goes_on_as(order, each, now_s) for each in new_orders)
        for order in old_orders
    ] + [json.dumps(award) not in standing for award in old_awards]
    incomplete |= not _latches(new) <= _latches(old) or any(
        order.quantity in LIMITS_AND_HOLDS
        and order.outlasts_restart()
        and not any(_goes_on_as(each, order, now_s) for each in old_orders)
        for order in new_orders
    )
    runs = [list(run) for so, run in groupby(range(len(untrue)), untrue.__getitem__) if so]
    if not (runs or incomplete):
        return NAME
    spans = "".join(f".{run[0]}-{run[-1]}" for run in runs)
    if len(spans) > LONGEST_LIST:
        spans, incomplete = f".{runs[0][0]}-{runs[-1][-1]}", True
    return f"memory.{'incomplete' if incomplete else 'outdated'}{spans}.json"


def _goes_on_as(old: Order, new: Order, now_s: float) -> bool:
    """The new one is the same order, further on in its schedule or renewed."""
    alike = (old.quantity, old.master, old.unit) == (new.quantity, new.master, new.unit)
    (old_end_s, old_value), (new_end_s, new_value) = old.legs[-1], new.legs[-1]
    return (
        alike
        and old.party in ("", new.party)
        and _steps_between(old, now_s) == _steps_between(new, now_s)
        and old_value == new_value
        and old_end_s <= new_end_s
    )


def _steps_between(order: Order, now_s: float) -> list[object]:
    """Those that have not ended, but for the last."""
    return [leg for leg in order.legs[:-1] if leg[0] > now_s]


def _latches(part: object, place: str = "") -> set[str]:
    if not isinstance(part, dict):
        return set()
    own = {f"{place}: {fault}" for fault in part.get("latched") or ()}
    return own.union(*(_latches(inner, f"{place}.{key}") for key, inner in part.items()))
