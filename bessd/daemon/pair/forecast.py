"""How long a change-over takes with a site's devices, for `bessd check`."""

import math

from bessd.config.site import Site
from bessd.config.unit import Converter
from bessd.daemon.pair.witnesses import interval_s, silence_s
from bessd.devices.drivers.witness import CLAIM_S, TIMER_STEP_S, Sign, sign_of

NEEDS_COMMAND = "a take-over needs a command, --switch-over on the standby"


def change_over(site: Site) -> list[str]:
    """The longest gap between set-points after the active node has failed."""
    period_s = site.control.period_s
    converters = [u.converter for u in site.units if not u.converter.modbus.is_exclusive]
    if not converters:
        return [f"the converters take one connection only, so {NEEDS_COMMAND}"]
    if any(device.modbus.is_exclusive for device in site.modbus_devices):
        reconnects = ["a device that takes one connection is at zero until the standby has read it"]
    else:
        reconnects = []
    pause_s = max(site.links[each.modbus.address].pause_ms for each in converters) / 1000
    apart_s = max(7 * pause_s, *(each.interval_s for each in converters))  # a reading, and writes
    interval = max(interval_s(period_s), 1.5 * apart_s)
    # The last write is seen, the quiet is waited for, and the first cycle begins.
    step_s = max(period_s, apart_s)
    quiet_s = (math.ceil(silence_s(interval) / step_s - 1e-9) + 2) * step_s
    by_heartbeat_s, by_timer_s = quiet_s + CLAIM_S + 3 * pause_s, quiet_s + TIMER_STEP_S
    timer_s = min(converter.holds_s for converter in converters)
    by_heartbeat, by_timer = _gap(by_heartbeat_s, timer_s), _gap(by_timer_s, timer_s)
    signs = {_sign(converter) for converter in converters}
    if Sign.HEARTBEAT in signs:
        return [f"within {by_heartbeat} of a failure, by the heartbeat", *reconnects]
    if None not in signs:
        return [f"the converters do not show which node writes, so {NEEDS_COMMAND}"]
    return [
        f"within {by_heartbeat} of a failure, if the converters have 715.ControllerHb",
        f"within {by_timer} if they have only 704.WSetRvrtRem",
        f"with neither, {NEEDS_COMMAND}",
        *reconnects,
    ]


def _sign(converter: Converter) -> Sign | None:
    """None if only the device can tell."""
    return sign_of(converter.profile) if converter.profile else None


def _gap(seconds: float, timer_s: float) -> str:
    return f"{seconds:.1f} s" + (" (through zero)" if seconds >= timer_s else "")
