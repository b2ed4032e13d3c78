"""A moment in the shapes of `/status`. What was not recorded is null."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bessd.analysis.explain.moment import Cells, RecordedMoment, moment_at, rows_around
from bessd.analysis.reader.hints import Notify
from bessd.analysis.statement import read_statement
from bessd.analysis.stored import check_exist, files_in, number
from bessd.analysis.times import TimeZone
from bessd.control.faults import Fault
from bessd.control.plant.commands import HTTP, Quantity
from bessd.control.plant.stages import Stages
from bessd.control.solver.feasible import Limit
from bessd.errors import InputError
from bessd.monitoring.changes import SHARED, most_severe_first
from bessd.monitoring.status.causes import MEANINGS
from bessd.monitoring.status.model import UnitStatus
from bessd.records.audit.lines import Line
from bessd.records.audit.reader import describe, read_trail, span_of
from bessd.records.ledger_format import LEDGER

VERSION = 1
NOT_RUNNING, NOT_KEPT = "not_running", "unknown"
COMMANDS_BEFORE_S, COMMANDS_AFTER_S, MOST_COMMANDS = 300.0, 60.0, 50
_FAULTS = {str(fault): fault for fault in Fault}
_NOTHING: dict[str, Any] = {"stages": [], "orders": [], "units": [], "faults": [], "services": []}
# The columns of earlier releases that show a stage's output.
_OLD_STAGES = {
    "baseline": ("p_baseline_kw", "q_baseline_kvar"),
    "services": ("p0_kw", "q0_kvar"),
    "units": ("p_set_kw", "q_set_kvar"),
}
_OF_A_UNIT = (
    *("p_kw", "q_kvar", "v_ac_v", "soc_pct", "v_dc_v", "i_dc_a"),
    *("can_discharge_kw", "can_charge_kw"),
)

Document = dict[str, Any]


def explanation(folders: Sequence[Path], time_s: float, zone: TimeZone, notify: Notify) -> Document:
    check_exist(folders)
    head = {"version": VERSION, "time": zone.iso(time_s)}
    if moment := moment_at(folders, time_s, notify):
        try:
            found = {"recorded": zone.iso(moment.time_s)} | _recorded(moment)
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{folders[0]}: the journal of that hour is damaged") from None
    else:
        found = _NOTHING | _not_recorded(folders, time_s, zone, notify)
    return head | found | {"commands": _commands(folders, time_s)}


def _recorded(moment: RecordedMoment) -> Document:
    cells, journal = moment.cells, moment.journal
    orders = [_aged(order, moment.orders_age_s) for order in journal.get("orders", [])]
    units = [_unit(name, own, journal, orders) for name, own in moment.units.items()]
    metered = "p_meter_kw" in cells
    connection = {
        "meter": _power(cells, "p_meter_kw", "q_meter_kvar"),
        "correction": _power(cells, "p_correction_kw", "q_correction_kvar"),
    } | _numbers(cells, "export_limit_kw", "import_limit_kw")
    afrr = {"set_point_kw": number(cells.get("afrr_set_kw"))}
    afrr["delivered_kw"] = number(cells.get("afrr_delivered_kw"))
    return {
        "site": journal.get("site"),
        "state": cells.get("state"),
        "dry_run": cells.get("dry_run") == "1",
        "clock_synchronised": _flag(cells.get("clock_synchronised")),
        "complete": "format" in journal,
        "faults": _faults(cells.get("faults", "").split(), units),
        "limit": cells.get("limit"),
        "stages": [_stage(name, cells, journal) for name in Stages._fields],
        "orders": [order for order in orders if order.pop("unit") is None],
        "services": [_service(each, cells, journal) for each in journal.get("services", [])],
        "request": _power(cells, "p0_kw", "q0_kvar"),
        "baseline": _power(cells, "p_baseline_kw", "q_baseline_kvar"),
        "set_point": _power(cells, "p_set_kw", "q_set_kvar"),
        **_numbers(cells, "can_discharge_kw", "can_charge_kw"),
        "grid": _numbers(cells, "frequency_hz")
        | {"voltage_v": number(cells.get("grid_voltage_v"))},
        "converter": _numbers(cells, "p_kw", "q_kvar", "v_ac_v"),
        "battery": _numbers(cells, "soc_pct", "v_dc_v", "i_dc_a"),
        "connection": connection if metered else None,
        "afrr": afrr if "afrr_set_kw" in cells else None,
        "units": units,
    }


def _numbers(cells: Cells, *names: str) -> Document:
    return {name: number(cells.get(name)) for name in names}


def _power(cells: Cells, p: str, q: str) -> Document:
    return {"p_kw": number(cells.get(p)), "q_kvar": number(cells.get(q))}


def _flag(cell: str | None) -> bool | None:
    return cell == "1" if cell else None


def _aged(order: Document, age_s: float) -> Document:
    if order["left_s"] is None or order["while_connected"]:
        return order
    return order | {"left_s": round(max(order["left_s"] - age_s, 0.0), 3)}


def _stage(name: str, cells: Cells, journal: Document) -> Document:
    columns, limit = (f"{name}_p_kw", f"{name}_q_kvar"), cells.get(f"{name}_cause") or None
    if columns[0] not in cells:
        columns = _OLD_STAGES.get(name, columns)
        limit = cells.get("limit") if name == "units" and cells.get("limit") != Limit.NONE else None
    cause = limit and journal.get("causes", {}).get(name, f"Cut by {MEANINGS.get(limit, limit)}.")
    return {"name": name, **_power(cells, *columns), "cause": cause, "limit": limit}


def _service(service: Document, cells: Cells, journal: Document) -> Document:
    prefix, name = service["columns"], service["name"]
    own = {key.removeprefix(prefix): cell for key, cell in cells.items() if key.startswith(prefix)}
    return {
        "name": name,
        "kind": service["settings"]["kind"],
        "active": bool(own.get("available")),
        "mode": own.get("mode"),
        "p_kw": number(own.get("response_kw")) or 0.0,
        "q_kvar": number(own.get("response_kvar")) or 0.0,
        **_numbers(own, "baseline_kw", "capacity_kw", "delivered_kw"),
        "available": _flag(own.get("available")),
        "cause": journal.get("lost", {}).get(name, own["lost"]) if own.get("lost") else None,
    }


def _unit(name: str, cells: Cells, journal: Document, orders: list[Document]) -> Document:
    """Its state is the journal's, which is of this very cycle. Its row may be a second older."""
    known: Document = {
        "name": name,
        "state": cells.get("state"),
        "faults": cells.get("faults", "").split(),
    }
    known |= {"limit": cells.get("limit"), "set_point": _power(cells, "p_set_kw", "q_set_kvar")}
    known |= _numbers(cells, *_OF_A_UNIT) | {"remedy": ""} | journal["unit_states"].get(name, {})
    for order in orders:
        if (order["quantity"], order["master"], order["unit"]) == (Quantity.PAUSE, HTTP, name):
            known["pause_left_s"] = order["left_s"]
    return dict.fromkeys(UnitStatus.model_fields) | known


def _faults(names: list[str], units: list[Document]) -> list[Document]:
    """One that this release does not know has only its name."""
    known = most_severe_first(_FAULTS[name] for name in names if name in _FAULTS)
    return [
        {
            "name": name,
            "effect": fault and fault.effect,
            "meaning": fault.meaning if fault else "",
            "remedy": fault.remedy if fault else "",
            "units": [
                unit["name"]
                for unit in units
                if name in unit["faults"] and units[1:] and fault not in SHARED
            ],
        }
        for name in (*map(str, known), *(name for name in names if name not in _FAULTS))
        for fault in [_FAULTS.get(name)]
    ]


def _not_recorded(
    folders: Sequence[Path], time_s: float, zone: TimeZone, notify: Notify
) -> Document:
    """bessd was not running, or else the cap has deleted the rows and only the ledger is left."""
    before, after = rows_around(folders, time_s, notify)
    blocks = []
    with suppress(InputError):
        blocks = list(read_statement(folders, time_s, time_s + 0.01, zone).blocks())
    if not before and not (blocks and _ledger_had_begun(folders, time_s)):
        if not after:
            raise InputError(f"{folders[0]}: holds no records of bessd")
        raise InputError(f"the records begin later, at {zone.iso(after.time_s)}")
    if before and not after and time_s > time.time():
        raise InputError(f"the records end earlier, at {zone.iso(before.time_s)}")
    causes = [cause for block in blocks for cause in block.lost]
    ran = bool(blocks) and all(cause.code != NOT_RUNNING for cause in causes)
    trail = (
        [line for f in folders for line in read_trail(f, before.time_s - 1, time_s)]
        if before
        else []
    )
    return {
        "recorded": None,
        "state": NOT_KEPT if ran else NOT_RUNNING,
        "last_record": zone.iso(before.time_s) if before else None,
        "next_record": zone.iso(after.time_s) if after else None,
        "stopped_in_order": any(line["command"] == "stopped" for line in trail),
        "services": [
            {"name": block.first.service, "kind": block.first.kind, "active": True}
            | {"capacity_kw": block.first.capacity_kw, "available": not block.lost}
            | {"cause": next((cause.words for cause in block.lost), None)}
            for block in blocks
        ],
    }


def _ledger_had_begun(folders: Sequence[Path], time_s: float) -> bool:
    return any(files_in(folder / LEDGER, ".jsonl", end_s=time_s) for folder in folders)


def _commands(folders: Sequence[Path], time_s: float) -> list[Line]:
    """The nearest lines of the audit trail, in order."""

    def distance_s(line: Line) -> float:
        first_s, last_s = span_of(line)
        return max(first_s - time_s, time_s - last_s)

    span_s = time_s - COMMANDS_BEFORE_S, time_s + COMMANDS_AFTER_S
    lines = [line for folder in folders if folder.is_dir() for line in read_trail(folder, *span_s)]
    nearest = sorted(lines, key=distance_s)[:MOST_COMMANDS]
    return [line | {"text": describe(line)} for line in sorted(nearest, key=span_of)]
