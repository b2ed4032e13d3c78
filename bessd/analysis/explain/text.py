"""A moment in a few plain lines."""

from collections.abc import Iterator
from datetime import datetime

from bessd.analysis.explain.document import NOT_KEPT, Document
from bessd.analysis.times import TimeZone
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import grouped
from bessd.monitoring.status.formatting import amount, clause, power
from bessd.records.audit.reader import span_of
from bessd.text import listed, printable

MOST_BEFORE, MOST_AFTER = 5, 2  # commands; --json has more
_OLDER = "These records do not hold the orders, the services or most stages."


def as_text(found: Document, zone: TimeZone) -> str:
    time_s = datetime.fromisoformat(found["recorded"] or found["time"]).timestamp()
    if found["recorded"]:
        headline = _headline(found)
        topics = {"Ordered": _orders(found), "Services": _services(found)}
        topics |= {"Delivered": _delivered(found), "Why": _why(found), "Units": _units(found)}
        topics |= {"Faults": _faults(found), "Note": _notes(found)}
    else:
        kept = found["state"] == NOT_KEPT
        headline = "its rows are no longer kept" if kept else "no record: bessd was not running"
        topics = {"Why": iter(()) if kept else _gap(found), "Services": _services(found)}
    topics["Commands"] = _commands(found, time_s, zone)
    lines = [f"{zone.show_ms(time_s)} {zone}: {headline}"]
    for topic, texts in topics.items():
        lines += [f"{topic * (not index):<11}{text}" for index, text in enumerate(texts)]
    return "\n".join(map(printable, lines))


def _power(values: Document) -> str:
    return (
        "an unknown power"
        if values["p_kw"] is None
        else power(values["p_kw"], values["q_kvar"] or 0)
    )


def _headline(found: Document) -> str:
    frequency_hz, soc_pct = found["grid"]["frequency_hz"], found["battery"]["soc_pct"]
    facts = [found["state"] + " in a dry run" * found["dry_run"]]
    facts += [] if frequency_hz is None else [f"{frequency_hz:.3f} Hz"]
    return ", ".join(facts + ([] if soc_pct is None else [f"SoC {soc_pct:.1f} %"]))


def _orders(found: Document) -> Iterator[str]:
    for order in found["orders"]:
        remark = " Its party is lost." * bool(order.get("held"))
        if not order["wins"] and order["value"] is not None:
            remark += " Another order stands instead."
        yield f"{order['text']}, {order['source']}.{remark}"
    if found["complete"] and not found["orders"]:
        yield "Nothing."


def _services(found: Document) -> Iterator[str]:
    for service in (each for each in found["services"] if each["active"]):
        facts = [f"{amount(kw)} kW sold"] if (kw := service["capacity_kw"]) else []
        if found["state"] == State.SERVING:
            facts.append(f"asks for {_power(service)}")
            if baseline_kw := service["baseline_kw"]:
                facts.append(f"restores the charge with {amount(baseline_kw)} kW")
            if service["mode"] not in ("normal", "recovery"):
                facts.append(f"mode {service['mode']}")
        lost = f" Not available: {service['cause']}." if service["cause"] else ""
        yield f"{service['name']}: {', '.join(facts) or 'active'}.{lost}"


def _delivered(found: Document) -> Iterator[str]:
    text = f"{_power(found['converter'])} at the converter{'s' * bool(found['units'][1:])}"
    if (connection := found["connection"]) and connection["meter"]["p_kw"] is not None:
        text += f", and {_power(connection['meter'])} at the meter"
    yield f"{text[0].upper()}{text[1:]}. The set-point was {_power(found['set_point'])}."


def _why(found: Document) -> Iterator[str]:
    """Each stage that changed the power, from the orders on."""
    stages = [stage for stage in found["stages"] if stage["p_kw"] is not None]
    before = "0 kW"
    for stage in stages:
        if (now := _power(stage)) != before or stage["cause"]:
            remark = stage["cause"] or _ADDS.get(stage["name"], "")
            yield f"{stage['name']}: {now}. {remark}".strip()
        before = now
    if found["state"] != State.SERVING:
        yield "No unit was in service, so the set-point was zero."
    elif not any(stage["cause"] for stage in stages):
        yield "No limit cut the power."


_ADDS = {
    "orders": "The dispatch that stood.",
    "baseline": "The granted dispatch, plus charge management.",
    "services": "With the services' responses.",
    "grid_code": "With the grid code's functions.",
    "regulation": "With the loss compensation.",
}


def _units(found: Document) -> Iterator[str]:
    units = found["units"]
    out = [unit for unit in units if unit["state"] not in (State.SERVING, None)]
    for (state, reason), names in grouped(
        ((u["state"], u["reason"]), u["name"]) for u in out
    ).items():
        who = f"{listed(names)}: " * bool(units[1:])
        yield f"{who}{state}. {reason or ''}".strip()
    if units[1:]:
        yield f"{sum(unit['state'] == State.SERVING for unit in units)} of {len(units)} in service."


def _faults(found: Document) -> Iterator[str]:
    for fault in found["faults"]:
        where = f", at {listed(fault['units'])}" if fault["units"] else ""
        yield f"{fault['name']}{where}" + (
            f": {clause(fault['meaning'])}." if fault["meaning"] else ""
        )


def _notes(found: Document) -> Iterator[str]:
    if not found["complete"]:
        yield _OLDER
    if found["clock_synchronised"] is False:
        yield "The system clock was not synchronised."


def _gap(found: Document) -> Iterator[str]:
    if last := found["last_record"]:
        yield f"The last record is of {last}."
        if found["stopped_in_order"]:
            yield "bessd was stopped in order."
        else:
            yield (
                "No stop is recorded, so bessd was killed, hung, lost its power or its disk, "
                "or left the control to its partner."
            )
    yield f"The next record is of {later}." if (later := found["next_record"]) else "None follows."


def _commands(found: Document, time_s: float, zone: TimeZone) -> Iterator[str]:
    before = [line for line in found["commands"] if span_of(line)[0] <= time_s]
    for line in before[-MOST_BEFORE:] + found["commands"][len(before) :][:MOST_AFTER]:
        yield f"{zone.show(span_of(line)[1], '%H:%M:%S')}  {line['text']}"
