"""The sites that come of setting keys in a site file."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bessd.config.schema import hint, validated
from bessd.config.site import Site
from bessd.config.unit import Battery
from bessd.config.yaml_tree import MAX_DEPTH, Node, read_tree, scalar
from bessd.errors import InputError

MAX_VARIANTS = 200
PERIOD = "control.period_ms"


class Variant(NamedTuple):
    settings: dict[str, Any]
    site: Site  # as it is replayed
    on_site: Site  # as it would run: --period-ms is for the replay only

    @property
    def label(self) -> str:
        return in_words(self.settings)


def in_words(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in settings.items())


def shown(value: Any) -> str:
    return (
        str(value).lower() if isinstance(value, bool) else "null" if value is None else str(value)
    )


def variants_of(path: Path, flags: Sequence[str], period_ms: float | None = None) -> list[Variant]:
    """Every combination of the flags' values, the last flag changing fastest."""
    values = _parsed(flags)
    if (count := math.prod(map(len, values.values()))) > MAX_VARIANTS:
        raise InputError(f"--vary makes {count} variants, and the limit is {MAX_VARIANTS}")
    if period_ms is not None and PERIOD in values:
        raise InputError(f"give --period-ms or --vary {PERIOD}, not both")
    tree = read_tree(path)
    validated(tree, path, Site)  # a fault of the file's own is not blamed on a flag
    variants = [
        _variant(tree, path, dict(zip(values, each, strict=True)), period_ms)
        for each in product(*values.values())
    ]
    for key, own in values.items():
        first, *others = (v for v in variants if v.settings | {key: own[0]} == variants[0].settings)
        if others and all(other.site == first.site for other in others):
            raise InputError(f"--vary {key} changes nothing: does every unit have its own?")
    return variants


def _parsed(flags: Sequence[str]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, listed = flag.partition("=")
        key = re.sub(r"\[(\d+)\]", r".\1", key.strip())  # as messages write a place in a list
        words = [word.strip() for word in listed.split(",")]
        if not all([*key.split("."), *words]) or key.count(".") >= MAX_DEPTH:
            example = "services.0.capacity_kw=800,1000"
            raise InputError(f"--vary {flag[:100]}: write KEY=V1,V2, like {example}")
        if key in values:
            raise InputError(f"--vary {key} is given twice; list its values in one, with commas")
        values[key] = [scalar(word) for word in words]
        if len(set(values[key])) < len(words):
            raise InputError(f"--vary {key} has a value twice; a comma always separates two values")
    return values


def _variant(tree: Node, path: Path, settings: dict[str, Any], period_ms: float | None) -> Variant:
    on_site = _site(tree, path, settings)
    site = _site(tree, path, settings | {PERIOD: period_ms}) if period_ms else on_site
    return Variant(settings, site, on_site)


def _site(tree: Node, path: Path, settings: dict[str, Any]) -> Site:
    try:
        for key, value in settings.items():
            tree = _with(tree, key.split("."), value)
        site = validated(tree, path, Site)
    except InputError as error:
        raise InputError(f"with {in_words(settings)}: {error}") from None
    sizes_kwh = [value for key, value in settings.items() if key.endswith("battery.energy_kwh")]
    units = [
        unit.assuming(battery=_resized(unit.battery))
        if unit.battery.energy_kwh in sizes_kwh
        else unit
        for unit in site.units
    ]
    return site.assuming(units=tuple(units))


def _with(node: Node, steps: Sequence[str], value: Any, place: str = "") -> Node:
    """A copy with this value set. A key that is not there is added, for the schema to judge."""
    if not steps:
        return Node(value, node.line)
    step, *rest = steps
    inner = f"{place}.{step}".lstrip(".")
    if isinstance(node.value, list):
        index, items = _index(node.value, step, place), list(node.value)
        items[index] = _with(items[index], rest, value, inner)
        return replace(node, value=items)
    if step.isdigit() and node.value is None and place in Site.model_fields:
        raise InputError(f"the site file lists no {place}")
    entries = node.value if isinstance(node.value, dict) else {}
    child = _with(entries.get(step, Node(None, node.line)), rest, value, inner)
    return replace(node, value=entries | {step: child})


def _index(items: list[Node], step: str, place: str) -> int:
    """By its number from 0, or a unit by its name."""
    if step in (numbers := [str(index) for index in range(len(items))]):
        return numbers.index(step)
    names = [str(name.value) if (name := item.child("name")) else "" for item in items]
    if step in names:
        return names.index(step)
    advice = hint(step, names) if all(names) and names and not step.isdigit() else ""
    raise InputError(f"{place} has {len(items)} item(s), numbered from 0, and no {step}{advice}")


def _resized(battery: Battery) -> Battery:
    """Measured tables outrank `energy_kwh`, so make them those of more or fewer strings."""
    if not (battery.energy_kwh and battery.gives("capacity")):
        return battery
    times = battery.energy_kwh / battery.capacity_kwh
    capacity = [
        r.assuming(current_a=r.current_a * times, ah=r.ah * times) for r in battery.capacity
    ]
    model = [
        row.assuming(
            rs_ohm=row.rs_ohm / times,
            r_ohm=tuple(ohm / times for ohm in row.r_ohm),
            c_f=tuple(farad * times for farad in row.c_f),
        )
        for row in battery.model
    ]
    return battery.assuming(capacity=tuple(capacity), model=tuple(model))
