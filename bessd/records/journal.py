"""The journal: what goes with a file of rows, but is text and seldom changes.

Its first line describes the site. Each further line holds what has changed since the line before:
the orders, the causes in words, and the units' states, all as `/status` gives them.
"""

import json
from pathlib import Path
from typing import Any

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.decision import Decision
from bessd.control.plant.stages import Stages
from bessd.control.unit.supervisor import State
from bessd.monitoring.status.advice import Adviser
from bessd.monitoring.status.availability import lost_text
from bessd.monitoring.status.causes import cause_text
from bessd.monitoring.status.orders import order_status
from bessd.monitoring.status.store import unit_status
from bessd.records.audit.lines import stamp
from bessd.records.names import column_prefix, service_names

JOURNAL, FORMAT = "journal", 1
_IN_THE_ROWS = {
    *("limit", "set_point", "p_kw", "q_kvar", "v_ac_v", "soc_pct", "v_dc_v", "i_dc_a"),
    *("can_discharge_kw", "can_charge_kw"),
}
_SOON_UNTRUE = {"remedy", "pause_left_s"}


def journal_of(rows: Path) -> Path:
    """Before it is compressed."""
    return rows.parent / JOURNAL / f"{rows.name.partition('.')[0]}.jsonl"


class Journal:
    def __init__(self, site: Site) -> None:
        self._site, self._names = site, service_names(site)
        services = [
            {"name": name, "columns": column_prefix(name), "settings": _settings(entry)}
            for name, entry in zip(self._names, site.services, strict=True)
        ]
        units = [unit.name for unit in site.units]
        self.header = _line(
            {"format": FORMAT, "site": site.name, "period_s": site.control.period_s}
            | {"regulated": site.connection.regulate, "services": services, "units": units}
        )
        self._last: dict[str, Any] = {}

    def forget(self) -> None:
        """The next line will hold everything."""
        self._last = {}

    def line(self, cycle: Cycle) -> bytes:
        """Empty if nothing has changed."""
        now, ordered, last = cycle.decision, cycle.decision.ordered, self._last
        self._last = present = {
            # A keep-alive is no change.
            "orders": [
                o._replace(lapses_s=0.0) if o.while_connected else o for o in ordered.orders
            ],
            "holds": [
                (hold.quantity, hold.master, hold.sender, hold.unit) for hold in ordered.holds
            ],
            "units": [(unit.state, unit.faults) for unit in now.units],
            "causes": _causes(now),
            "lost": self._lost(now),
        }
        if present == last:
            return b""
        changes = {key: present[key] for key in ("causes", "lost") if present[key] != last.get(key)}
        if present["orders"] != last.get("orders"):
            changes["orders"] = [
                order_status(order, cycle).model_dump() | {"unit": order.unit}
                for order in now.ordered.orders
            ]
        if units := self._units(cycle, present, last):
            changes["units"] = units
        times = {"time": stamp(cycle.wall_s), "monotonic_s": round(cycle.monotonic_s, 4)}
        return _line(times | changes)

    def _lost(self, now: Decision) -> dict[str, str]:
        each = zip(self._names, now.unavailable, strict=True)
        return {name: lost_text(lost, now) for name, lost in each if lost}

    def _units(self, cycle: Cycle, present: dict[str, Any], last: dict[str, Any]) -> dict[str, Any]:
        now, other_holds = cycle.decision, present["holds"] != last.get("holds")
        adviser, before = Adviser(now, self._site, Path(), cycle.dry_run), last.get("units")
        return {
            unit.name: unit_status(unit, now, adviser).model_dump(
                exclude={"name", *_IN_THE_ROWS, *_SOON_UNTRUE}
            )
            for index, unit in enumerate(now.units)
            if not before
            or before[index] != present["units"][index]
            or (other_holds and unit.state is not State.SERVING)
        }


def _causes(now: Decision) -> dict[str, str]:
    stages = zip(Stages._fields, now.stages, strict=True)
    return {name: cause_text(stage.cause, now) for name, stage in stages if stage.cause}


def _settings(entry: Any) -> Any:
    return entry.model_dump(mode="json", exclude_none=True, warnings=False)


def _line(facts: dict[str, Any]) -> bytes:
    return json.dumps(facts, separators=(",", ":")).encode() + b"\n"
