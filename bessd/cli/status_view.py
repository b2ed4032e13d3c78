"""A status, for a terminal."""

from collections.abc import Iterator
from datetime import UTC, datetime

from rich.text import Text

from bessd.telemetry.status.model import Power, Status
from bessd.telemetry.status.words import amount, span
from bessd.text import printable

EVENTS_SHOWN = 5
_STYLES = {"good": "green", "limited": "cyan", "warning": "yellow", "stopped": "red"}

Line = tuple[str, str]  # text and style


def summary(status: Status) -> Text:
    return _joined(*_verdict(status), *_readings(status), *_events(status))


def lost(cause: str) -> Text:
    return _joined(("No updates: the plant's state is not known", "bold red"), (cause, ""))


def _joined(*lines: Line) -> Text:
    return Text("\n").join(Text(printable(text.rstrip()), style) for text, style in lines)


def _verdict(status: Status) -> Iterator[Line]:
    verdict = status.verdict
    yield f"{status.site}  {_clock(status.time_s)}{'  DRY RUN' if status.dry_run else ''}", "bold"
    yield verdict.headline, f"bold {_STYLES[verdict.level]}"
    yield verdict.detail, ""
    if verdict.remedy:
        yield f"What to do: {verdict.remedy}", ""
    for fault in status.faults:
        advice = "" if fault.remedy == verdict.remedy else fault.remedy
        style = _STYLES["warning" if fault.effect == "warn" else "stopped"]
        yield f"  {fault.name}: {fault.meaning} {advice}", style


def _readings(status: Status) -> Iterator[Line]:
    if not status.links:  # the loop is not running
        return
    grid, battery, endurance = status.grid, status.battery, status.endurance
    yield "", ""
    yield f"{'':<19}{'P kW':>8}{'Q kvar':>8}", "dim"
    yield _power("asked", status.request)
    for service in status.services:
        yield _power(f"  {service.kind}", service, service.mode if service.active else "not now")
    if status.dispatch_left_s:
        yield _power("  dispatch", status.dispatch, f"{span(status.dispatch_left_s)} left")
    yield _power("would send" if status.dry_run else "sent", status.set_point)
    yield _power("measured", status.converter)
    yield "", ""
    yield _row("grid", _with(grid.frequency_hz, ".3f", "Hz"), _with(grid.voltage_v, ".0f", "V"))
    yield _row(
        "battery",
        _with(battery.soc_pct, ".1f", "%"),
        _with(battery.v_dc_v, ".1f", "V"),
        _with(battery.i_dc_a, ".0f", "A"),
    )
    yield _row(
        "endurance",
        f"{span(endurance.discharge_s)} discharging",
        f"{span(endurance.charge_s)} charging",
    )
    yield _row("links", *(f"{link.name} {'up' if link.up else 'DOWN'}" for link in status.links))
    for link in status.links:
        if link.problem:
            yield f"  {link.name}: {link.problem}", _STYLES["stopped"]


def _events(status: Status) -> Iterator[Line]:
    if status.events:
        yield "", ""
    for event in status.events[:EVENTS_SHOWN]:
        yield f"{_clock(event.time_s)}  {event.text}", "dim"


def _power(label: str, power: Power, note: str = "") -> Line:
    p, q = ("-" if x is None else amount(x) for x in (power.p_kw, power.q_kvar))
    return f"{label:<19}{p:>8}{q:>8}  {'' if note == 'normal' else note}", ""


def _row(label: str, *parts: str) -> Line:
    return f"{label:<11}{', '.join(parts)}", ""


def _with(value: float | None, form: str, unit: str) -> str:
    return f"- {unit}" if value is None else f"{value:z{form}} {unit}"


def _clock(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
