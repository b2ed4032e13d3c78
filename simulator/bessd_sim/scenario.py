"""The faults that the simulator can inject, and when."""

import difflib
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from bessd.config.schema import Misfit, NonNegative, Positive, Settings, load
from bessd.errors import InputError


class Kind(NamedTuple):
    does: str
    value: float | None = None  # the default, for a fault that takes one
    least: float = 0.0


_MODBUS = {
    "silent": Kind("takes connections but answers nothing"),
    "offline": Kind("closes its port, as in a restart"),
    "lost_reply": Kind("loses one reply"),
    "late_reply": Kind("sends one reply this many ms late, with transaction id 0", 400),
    "short_reply": Kind("answers reads with a register too few"),
    "garbled": Kind("garbles one reply in twenty"),
    "busy": Kind("answers with the exception 'busy'"),
    "reply_delay": Kind("takes this many ms to answer", 20),
    "needs_pause": Kind("ignores a request that comes within this many ms of its reply", 10),
    "one_connection": Kind("takes one TCP connection only"),
    "off_by_one": Kind("has every register one address lower"),
    "swapped_words": Kind("swaps the two words of 32-bit values"),
    "scale_changes": Kind("changes its scale factors every 0.3 s"),
    "not_implemented": Kind("gives 'not implemented' for its main measurements"),
    "frozen": Kind("stops its heartbeat and repeats its measurements"),
    "alarm": Kind("raises an alarm"),
    "warning": Kind("raises a warning"),
    "stopped": Kind("stops, or opens its contactor"),
    "local": Kind("goes to local control"),
}
KINDS = {
    "grid_silent": Kind("the grid source sends nothing"),
    "grid_offline": Kind("the grid source closes its port"),
    "grid_lost_frame": Kind("the grid source loses one frame or reply"),
    "grid_invalid": Kind("the grid source flags its data, or gives no value"),
    "grid_frozen": Kind("the grid source's timestamp or heartbeat stops"),
    "grid_dead_station": Kind("the grid source reports 65.536 Hz and 0 V as good"),
    "grid_corrupt": Kind("the grid source garbles some frames"),
    "grid_split": Kind("the PMU's frames arrive split and joined"),
    "grid_reversed_phases": Kind("two of the PMU's phases are swapped"),
    "grid_reconfigured": Kind("the PMU changes its number format in mid-stream"),
    "grid_frequency": Kind("the grid runs at this many Hz", 49.8),
    "grid_voltage": Kind("the grid's voltage is this many per unit", 0.99),
    "backup_silent": Kind("the backup grid source sends nothing"),
    **{
        f"{device}_{name}": kind._replace(does=f"the {called} {kind.does}")
        for device, called in (("converter", "converter"), ("bms", "BMS"))
        for name, kind in _MODBUS.items()
    },
    "converter_ignores_writes": Kind("the converter acknowledges writes and ignores them"),
    "converter_wrong_echo": Kind("the converter echoes writes with another address"),
    "converter_loses_timer": Kind("the converter forgets its reversion timers, once"),
    "converter_loses_enable": Kind("the converter forgets its modes and enables, once"),
    "converter_no_timer": Kind("a SunSpec converter does not implement the reversion timers"),
    "converter_reversed": Kind("the converter's power has the opposite sign to its set-point"),
    "converter_adds_power": Kind("the converter adds this many kW to each set-point", 100),
    "converter_hides_zeroing": Kind("a zeroed set-point does not show in its registers"),
    "bms_current_reversed": Kind("the BMS reports its current with the opposite sign"),
    "bms_current_wraps": Kind("the BMS's current wraps round beyond this many A", 500, 1),
    "bms_soc_stuck": Kind("the BMS's SoC stands still"),
    "bms_current_limit": Kind("the BMS limits the current to this many A", 200),
    "bms_refresh_s": Kind("the BMS samples once in this many seconds", 1),
    "rs_factor": Kind("the battery's Rs is this many times the site file's", 2, 0.01),
    "curve_factor": Kind("the converter's curves are this share of the site file's", 0.9, 0.01),
    "dc_window_narrower_v": Kind("the DC window is narrower by this many V at each end", 15),
    "p_lag_s": Kind("the converter's P lags with this time constant", 0.2),
    "q_lag_s": Kind("the converter's Q lags with this time constant", 0.2),
}


class Injection(Settings):
    fault: str
    value: NonNegative | None = None
    at_s: NonNegative = 0.0
    for_s: Positive | None = None  # to the end, if not given

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.fault not in KINDS:
            nearest = difflib.get_close_matches(self.fault.lower(), KINDS, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else "see bessd-sim faults"
            raise Misfit(f"unknown fault {self.fault!r}; {hint}", "fault")
        kind = KINDS[self.fault]
        if self.value is not None and kind.value is None:
            raise Misfit(f"{self.fault} takes no value", "value")
        if self.value is not None and self.value < kind.least:
            raise Misfit(f"{self.fault} needs a value of at least {kind.least:g}", "value")
        return self


class Scenario(Settings):
    faults: Annotated[tuple[Injection, ...], Field(max_length=1000)] = ()

    def active(self, t_s: float) -> dict[str, float]:
        """The faults in force at this time, with their values."""
        return {
            i.fault: (KINDS[i.fault].value or 0.0) if i.value is None else i.value
            for i in self.faults
            if i.at_s <= t_s < i.at_s + (i.for_s or math.inf)
        }


_NUMBER = r"\d+(?:\.\d+)?"
_FLAG = re.compile(
    rf"(?P<fault>\w+)(=(?P<value>{_NUMBER}))?(@(?P<at_s>{_NUMBER})(\+(?P<for_s>{_NUMBER}))?)?"
)


def scenario_from(flags: Iterable[str] = (), path: Path | None = None) -> Scenario:
    """Each flag is NAME[=VALUE][@START[+SECONDS]]."""
    injections = list(load(path, Scenario).faults) if path else []
    for flag in flags:
        if not (match := _FLAG.fullmatch(flag)):
            raise InputError(f"--fault {flag}: write NAME[=VALUE][@START[+SECONDS]]")
        try:
            injections.append(Injection(**{k: v for k, v in match.groupdict().items() if v}))
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(f"--fault {flag}: {cause}") from None
    return Scenario.model_construct(faults=tuple(injections))
