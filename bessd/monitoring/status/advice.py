"""Why a unit is out of service, and the commands that bring it back, ready to run as shown."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bessd.config.parties import OPERATOR_PARTY, Right
from bessd.config.site import Site
from bessd.control.faults import Effect, Fault
from bessd.control.plant.commands import HTTP, SEQUENCER, Quantity
from bessd.control.plant.decision import Decision
from bessd.control.plant.orders import Order
from bessd.control.plant.parties import terms_of
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import RANKS, SHARED, STOPPED, grouped, leading_fault
from bessd.monitoring.status.formatting import clause, party
from bessd.text import listed, printable

_COMMAND = re.compile(r"`?bessd (dispatch|probe)((?: --maintenance off| --[a-z-]+)*)`?")
_ALARMS = (Fault.CONVERTER_FAULT, Fault.BATTERY_FAULT)
_STOP, _STOP_BY_NAME, _PAUSE, _SEQUENCE, _RECOVERY, _WORK = range(len(RANKS), len(RANKS) + 6)
_NO_TOKEN = (
    " This site takes no commands yet: first set http.token_file, and reload bessd."
    " Without a token, SIGUSR1 does a reset."
)


class Diagnosis(NamedTuple):
    rank: int  # the lowest needs an operator most
    reason: str
    remedy: str = ""  # its commands have no -c and no --unit yet
    shared: bool = False  # the cause is the whole plant's, so a command names no unit
    by_name: bool = False  # a command named this unit, and only another that does can undo it
    target: str = ""  # the party that its command names


class Adviser(NamedTuple):
    decision: Decision
    site: Site
    site_path: Path
    dry_run: bool

    def leading(self, units: Sequence[UnitDecision]) -> tuple[Diagnosis, list[str]]:
        """Of these units' diagnoses, the most severe one; and the units that have it."""
        found, names = min(grouped((self._diagnosis(u), u.name) for u in units).items())
        return found._replace(remedy=self._completed(found, names)), names

    def remedy(self, fault: Fault) -> str:
        units = [unit for unit in self.decision.units if fault in unit.faults]
        units = [unit for unit in units if unit.state is not State.MAINTENANCE]
        # A start would fail while another fault stands, so that fault's remedy comes first.
        if units and fault in STOPPED | self._for_lack_of_dc(units[0]):
            return self.leading(units)[0].remedy
        found = _of_fault(fault, units[0].faults if units else frozenset())
        return self._completed(found, [unit.name for unit in units])

    def _diagnosis(self, unit: UnitDecision) -> Diagnosis:
        holds = self.decision.ordered.holds_on(unit.name)
        if unit.state is State.MAINTENANCE:
            remedy = "When the work is done, run `bessd dispatch --maintenance off`."
            return Diagnosis(_WORK, "In maintenance.", remedy, by_name=bool(self.site.units[1:]))
        stopped_by = {hold.master for hold in holds if hold.quantity is Quantity.STOP}
        if SEQUENCER in stopped_by:
            return Diagnosis(_SEQUENCE, "A start or a reset is under way.")
        if fault := leading_fault(unit.faults - self._for_lack_of_dc(unit)):
            found = _of_fault(fault, unit.faults)
            if not stopped_by or found.shared:
                return found
            by_name = HTTP in stopped_by
            reason = "Stopped by a command that named it" if by_name else "Stopped by command"
            if fault in STOPPED:
                rank = _STOP_BY_NAME if by_name else _STOP
                return Diagnosis(rank, f"{reason}.", found.remedy, by_name=by_name)
            return found._replace(reason=f"{reason}, and {clause(found.reason)}.", by_name=by_name)
        if not holds:
            return Diagnosis(_RECOVERY, "Recovering.")
        return self._of_pause(min(holds, key=lambda hold: (_is_ours(hold), bool(hold.unit))))

    def _of_pause(self, hold: Order) -> Diagnosis:
        if _is_ours(hold):
            remedy = "To end the pause now, run `bessd dispatch --resume`."
            return Diagnosis(_PAUSE, "Paused by command.", remedy, not hold.unit, bool(hold.unit))
        reason = f"Paused {party(hold.master, hold.sender, hold.party)}."
        if hold.held and terms_of(self.site, hold.party).releasable:
            remedy = "That party is lost. If it agrees, run `bessd dispatch --release`."
            return Diagnosis(_PAUSE, reason, remedy, shared=True, target=hold.party)
        who = "party" if self.site.parties else "master"
        return Diagnosis(_PAUSE, reason, f"Only that {who} can end its pause early.", True)

    def _for_lack_of_dc(self, unit: UnitDecision) -> set[Fault]:
        from_dc = (each.name for each in self.site.units if each.converter.powered_from_dc)
        unpowered = Fault.BATTERY_STOPPED in unit.faults and unit.name in from_dc
        is_source = any(source.kind == "converter" for source in self.site.grid.sources)
        silent = {Fault.CONVERTER_SILENT, *[Fault.GRID_SILENT] * is_source}
        return silent if unpowered else set()

    def _completed(self, found: Diagnosis, names: list[str]) -> str:
        # A start of the whole plant undoes a stop of it, and leaves alone a unit stopped by name.
        whole = found.shared or (found.rank == _STOP and bool(names[1:]))
        some = not whole and 0 < len(names) < len(self.decision.units)
        unit = ["--unit", names[0]] if found.by_name or some else []
        operators = [p.name for p in self.site.parties if p.token_file and Right.OPERATE in p.may]
        token = [] if self.site.http.token_file or not operators else ["--party", operators[0]]
        more = [found.target] * bool(found.target) + unit + token

        def command(match: re.Match[str]) -> str:
            words = ["bessd", match[1], "-c", str(self.site_path), *match[2].split()]
            return f"`{printable(shlex.join(words + more * (match[1] == 'dispatch')))}`"

        text = _COMMAND.sub(command, found.remedy)
        if "bessd dispatch" not in found.remedy:
            return text
        text += f" Do the same for {listed(names[1:])}." if unit and names[1:] else ""
        if self.dry_run and "--start" in found.remedy:
            text += " A dry run starts nothing: first restart bessd without --dry-run."
        return text if self.site.http.token_file or operators else text + _NO_TOKEN


def _is_ours(hold: Order) -> bool:
    return hold.master == HTTP and hold.party in ("", OPERATOR_PARTY)


def _of_fault(fault: Fault, beside: frozenset[Fault]) -> Diagnosis:
    reason, remedy = fault.meaning, fault.remedy
    if fault.effect is Effect.LATCH and "--reset" not in remedy:
        remedy += " To reset the fault, run `bessd dispatch --reset`."
    if "--reset" in remedy and beside & STOPPED and fault not in SHARED:
        remedy += " After that, when it is safe, run `bessd dispatch --start`, or start it locally."
        reason = f"Tripped: {clause(reason)}." if fault in _ALARMS else reason
    return Diagnosis(RANKS[fault], reason, remedy, fault in SHARED)
