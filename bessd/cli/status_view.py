"""A status, for a terminal."""

from collections.abc import Iterator
from datetime import UTC, datetime

from rich.text import Text

from bessd.monitoring.changes import grouped
from bessd.monitoring.status.formatting import about, amount, span
from bessd.monitoring.status.model import (
    ConnectionStatus,
    LinkState,
    OrderStatus,
    PartyStatus,
    PowerValues,
    Status,
)
from bessd.text import listed, printable

EVENTS_SHOWN = 5
UNITS_SHOWN = 12
PROBLEMS_SHOWN = 5
_STYLES = {"good": "green", "limited": "cyan", "warning": "yellow", "stopped": "red"}

Line = tuple[str, str]  # text and style


def summary(status: Status) -> Text:
    return _joined(
        *_summary(status), *_readings(status), *_orders(status), *_units(status), *_events(status)
    )


def lost(cause: str) -> Text:
    return _joined(("No updates: the plant's state is not known", "bold red"), (cause, ""))


def _joined(*lines: Line) -> Text:
    return Text("\n").join(Text(printable(text.rstrip()), style) for text, style in lines)


def _summary(status: Status) -> Iterator[Line]:
    verdict = status.verdict
    yield f"{status.site}  {_clock(status.time_s)}{'  DRY RUN' if status.dry_run else ''}", "bold"
    if pair := status.pair:
        yield f"This node is {pair.role}; its partner at {pair.peer} is {pair.partner}", ""
    yield verdict.headline, f"bold {_STYLES[verdict.level]}"
    yield verdict.detail, ""
    if verdict.remedy:
        yield f"What to do: {verdict.remedy}", ""
    for fault in status.faults:
        advice = "" if fault.remedy == verdict.remedy else fault.remedy
        style = _STYLES["warning" if fault.effect == "warn" else "stopped"]
        yield f"  {fault.name}: {about(fault.units, fault.meaning)} {advice}", style


def _readings(status: Status) -> Iterator[Line]:
    if not status.links:  # the loop is not running
        return
    grid, battery, endurance = status.grid, status.battery, status.endurance
    yield "", ""
    yield f"{'':<19}{'P kW':>8}{'Q kvar':>8}", "dim"
    yield from _stages(status)
    connection = status.connection
    sent, given = status.set_point, status.stages[-1:]
    if status.dry_run or [(sent.p_kw, sent.q_kvar)] != [(s.p_kw, s.q_kvar) for s in given]:
        yield _power("would send" if status.dry_run else "sent", sent)
    yield _power("measured", status.converter)
    if connection and connection.meter:
        yield _power("at the meter", connection.meter)
    yield "", ""
    if connection and connection.quality:
        test = connection.test
        yield _row("meter", connection.quality, f"last test: {test.result if test else 'none'}")
        yield from ((f"  {words}", "dim") for words in (test.findings if test else ()))
    if afrr := status.afrr:
        set_point = (
            "no set-point" if afrr.set_point_kw is None else f"{afrr.set_point_kw:.0f} kW asked"
        )
        yield _row("aFRR", set_point, _with(afrr.delivered_kw, ".0f", "kW delivered"))
    if code := status.grid_code:
        mode = [f"reactive mode {status.reactive_mode}"] if status.reactive_mode else []
        yield _row("grid code", *mode, *(code.events or ["no event"]))
    if connection:
        yield from _limits(connection, status.limit)
    yield _row(
        "can give",
        _with(status.can_discharge_kw, ".0f", "kW discharging"),
        _with(status.can_charge_kw, ".0f", "kW charging"),
    )
    yield from _trading(status)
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
    yield from _links(status.links, several=len(status.units) > 1)


def _trading(status: Status) -> Iterator[Line]:
    if not (status.awarded_services or any(service.capacity_kw for service in status.services)):
        return
    up_kw, down_kw, up_kwh, down_kwh = (amount(value or 0) for _, value in status.dispatchable)
    up, down = f"{up_kw} kW, {up_kwh} kWh", f"{down_kw} kW, {down_kwh} kWh"
    yield _row("to trade", f"{up} discharging", f"{down} charging")
    for name in status.awarded_services:
        blocks = [
            f"{amount(award.capacity_kw)} kW "
            + (f"from {_clock(award.start_s)} " if award.start_s > status.time_s else "")
            + f"until {_clock(award.end_s)}"
            for award in status.awards
            if award.service == name
        ]
        yield _row("awards", f"{name}: {blocks[0] if blocks else 'none'}", *blocks[1:2])


def _stages(status: Status) -> Iterator[Line]:
    """A stage that the site does not have is left out, for as long as it changes nothing."""
    connection, before = status.connection, None
    absent = {"grid_code": not status.grid_code, "limits": not connection}
    absent["regulation"] = not (connection and connection.correction)
    for stage in status.stages:
        for service in status.services if stage.name == "services" else ():
            mode = service.mode if service.active else "not now"
            if service.cause and service.capacity_kw:
                mode += f"; not available: {service.cause}"
            if (advised_kw := service.advised_baseline_kw) is not None:
                mode += f"; advised baseline {amount(advised_kw)} kW"
            yield _power(f"  {service.name or service.kind}", service, mode)
        if stage.cause or not absent.get(stage.name) or (stage.p_kw, stage.q_kvar) != before:
            name = "converter" if stage.name == "units" and not status.units[1:] else stage.name
            yield _power(name, stage, stage.cause or "", "bold cyan" if stage.cause else "")
        before = stage.p_kw, stage.q_kvar


def _limits(connection: ConnectionStatus, binding: str) -> Iterator[Line]:
    limits_kw = {"export": connection.export_limit_kw, "import": connection.import_limit_kw}
    if parts := [
        f"{name} {amount(kw)} kW" + " (binds)" * (name == binding)
        for name, kw in limits_kw.items()
        if kw is not None
    ]:
        yield _row("limits", *parts)


def _links(links: list[LinkState], several: bool) -> Iterator[Line]:
    def texts(name: str) -> str:
        up = [link.up for link in links if link.name == name]
        if len(up) > 1:
            return f"{name} {sum(up)} of {len(up)} up"
        return f"{name} {'up' if up[0] else 'DOWN'}"

    yield _row("links", *map(texts, dict.fromkeys(link.name for link in links)))
    problems = grouped(((link.name, link.problem), link.unit) for link in links if link.problem)
    for (name, problem), units in list(problems.items())[:PROBLEMS_SHOWN]:
        of_unit = f" of {listed(units)}" if units and several else ""
        yield f"  {name}{of_unit}: {problem}", _STYLES["stopped"]
    if (more := len(problems) - PROBLEMS_SHOWN) > 0:
        yield f"  and {more} more; --json has them all", "dim"


def _orders(status: Status) -> Iterator[Line]:
    """A site file that names no party gets a plain list."""
    parties = status.parties if any(each.listed for each in status.parties) else []
    if status.orders or parties:
        yield "", ""
    for each in parties:
        link = _link(each) + ("" if each.orders else "; no orders")
        yield f"{each.name}: {link}", _STYLES["warning"] if each.lost else ""
        yield from (_order(order, "  ") for order in each.orders)
    yield from (_order(order) for order in status.orders if not (parties and order.party))


def _link(party: PartyStatus) -> str:
    if party.connected is None:
        return "by HTTP"
    if party.connected:
        return f"connected from {party.sender}"
    return f"{'lost since' if party.lost else 'not connected, lost at'} {_clock(party.lost_at_s)}"


def _order(order: OrderStatus, indent: str = "") -> Line:
    text = f"{indent}{order.text}, {order.source or f'by {order.master}'}, {_timing(order)}"
    return (
        (f"{text} (overruled)", "dim") if not order.wins and order.value is not None else (text, "")
    )


def _timing(order: OrderStatus) -> str:
    if order.while_connected:
        return "while that master is connected"
    if not order.steps[1:] and order.left_s is None:
        return "held" if order.held else "until it is changed"
    if not order.steps[1:]:
        until = f", until {_clock(order.steps[0].until_s)}" if order.steps else ""
        return f"for {span(order.left_s)} more{until}"
    coming = [f"then {step.text} until {_clock(step.until_s)}" for step in order.steps[1:]]
    return ", ".join([f"until {_clock(order.steps[0].until_s)}", *coming])


def _units(status: Status) -> Iterator[Line]:
    """Those that need an operator come first."""
    if len(status.units) < 2:
        return
    units = sorted(status.units, key=lambda unit: (unit.state == "serving", not unit.faults))
    shown, others = units[:UNITS_SHOWN], units[UNITS_SHOWN:]
    width = max(18, *(len(printable(unit.name)) for unit in shown)) + 1
    yield "", ""
    yield f"{'unit':<{width}}{'P kW':>8}{'Q kvar':>8}{'SoC %':>8}  state", "dim"
    for unit in shown:
        p, q = ("-" if x is None else amount(x) for x in (unit.p_kw, unit.q_kvar))
        soc = "-" if unit.soc_pct is None else f"{unit.soc_pct:.1f}"
        planned = unit.state == "maintenance"
        state = unit.state + (f" for {span(unit.pause_left_s)}" if unit.pause_left_s else "")
        state = "stopped by command" if unit.stopped_by_command and not planned else state
        state += f": {', '.join(unit.faults)}" if unit.faults else ""
        out = unit.state != "serving" and not planned
        style = "red" if out else "yellow" if unit.faults or planned else ""
        yield f"{printable(unit.name):<{width}}{p:>8}{q:>8}{soc:>8}  {state}", style
    if others:
        serving = sum(unit.state == "serving" for unit in others)
        yield f"and {len(others)} more, of which {serving} serve; --json has them all", "dim"


def _events(status: Status) -> Iterator[Line]:
    if status.events:
        yield "", ""
    for event in status.events[:EVENTS_SHOWN]:
        yield f"{_clock(event.time_s)}  {event.text}", "dim"


def _power(label: str, power: PowerValues, note: str = "", style: str = "") -> Line:
    p, q = ("-" if x is None else amount(x) for x in (power.p_kw, power.q_kvar))
    return f"{label:<19}{p:>8}{q:>8}  {'' if note == 'normal' else note}", style


def _row(label: str, *parts: str) -> Line:
    return f"{label:<11}{', '.join(parts)}", ""


def _with(value: float | None, form: str, unit: str) -> str:
    return f"- {unit}" if value is None else f"{value:z{form}} {unit}"


def _clock(time_s: float | None) -> str:
    if time_s is None:
        return "further notice"
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
