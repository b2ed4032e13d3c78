"""Which columns hold a power, in which unit and with which sign."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bessd.analysis.reader.columns import (
    Selection,
    columns_of_words,
    given_columns,
    narrowed,
    plain_heading,
    sample_values,
    says,
    words,
)
from bessd.analysis.reader.hints import POWER_UNITS, Hints
from bessd.analysis.reader.layout import key
from bessd.analysis.reader.numbers import Floats
from bessd.analysis.reader.table import Table
from bessd.errors import InputError

Kind = Literal["load", "generation", "afrr", "schedule", "awards"]

_NAMES = {
    "load": r"loads?|demand|consum\w*|\w*verbrauch|last|bezug|consommation",
    "generation": r"gen|generat\w*|pv\w*|solar|wind|produ\w*|\w*erzeugung|yield",
    "afrr": r"afrr|a?frr\w*|set|setpoint|\w*sollwert|srl|consigne",
    "schedule": "",
    "awards": r"capacit\w*|\w*kapazitat|volume",
}
_POWER = r"p(ac)?|power|\w*leistung|puissance|potencia|[kmg]?w|watts?"
_SOMETHING_ELSE = r"[km]?va(rh?)?|reactive|apparent|factor|irr\w*|speed|temp\w*|pct|hz|soc|limit"
_PRICE = re.compile(r"[€$£]|price|preis|(?<![a-z])(euro?|usd|gbp|chf|ct)(?![a-z])")
_UNIT = re.compile(r"\b([kmg] ?)?(w(att)?s?(h\b(?! h\b))?|wh(?= h\b)|var)\b")  # kWh/h is a power
_EXPORT = (
    r"dis?ch(ar)?g\w*|export\w*|sell\w*|sold|sales?|inject\w*|feed(in)?|generat\w*|up(ward)?|"
    r"entlad\w*|ausspeicher\w*|\w*einspeis\w*|verkauf\w*|\w*erzeugung|\w*abgabe"
)
_IMPORT = (
    r"(re)?ch(ar)?g\w*|import\w*|buy\w*|bought|purchase\w*|consum\w*|withdraw\w*|offtake|"
    r"absor[bp]\w*|down(ward)?|(be|auf|batterie|speicher)?lad(e|ung)\w*|einspeicher\w*|"
    r"\w*bezug\w*|(ein|an|zu)?kauf\w*|\w*verbrauch\w*|\w*aufnahme"
)
# Seen from the battery these mean one direction, and seen from the grid the other.
_EITHER = r"loads?|last|demand|input|draw\w*|\w*entnahme\w*|ausspeis\w*"
# A hyphen counts only where it joins no words.
_SIGN = re.compile(
    r"(?P<plus>\+|>\s*0|(?<![a-z])pos(iti[vf]\w*)?(?![a-z]))|<\s*0|(?<![a-z])neg(ati[vf]\w*)?(?![a-z])"
    r"|(?<![a-z])[-\u2212](?=[a-z]|\s*[=:])|(?<=[(\[/,])\s*[-\u2212]|(?<=\w)[-\u2212](?=\s*($|[(\[]))"
)


@dataclass(frozen=True)
class PowerColumns:
    """One signed column, or one column for each direction."""

    table: Table
    kind: Kind
    signs: dict[int, int]  # by column: -1 where it counts against this kind's own direction
    units: dict[int, str]  # by column; empty text where nothing names one
    unit_column: int | None
    sign_is_given: bool

    @property
    def is_energy(self) -> bool:
        return any(unit.endswith("h") for unit in self.units.values())

    @property
    def selections(self) -> dict[str, Selection]:
        apart = len(self.signs) > 1
        found = {str(c): Selection((c,), u or "kw", None, apart) for c, u in self.units.items()}
        if self.unit_column is not None:
            found["unit"] = Selection((self.unit_column,), meaning=self._scale)
        return found

    def _scale(self, unit: str) -> float:
        return _kilo(unit) if unit.endswith("h") == self.is_energy else math.nan

    def combined(self, values: Mapping[str, Floats]) -> Floats:
        """In kW or kWh. A load is positive where it consumes, and the others where they export."""
        total = np.zeros_like(next(iter(values.values())))
        for column, sign in self.signs.items():
            own = values[str(column)] * values.get("unit", _kilo(self.units[column] or "kw"))
            negative, positive, label = (own < 0).any(), (own > 0).any(), self.table.label(column)
            if len(self.signs) > 1:
                if negative and positive:
                    cause = f"{label} is one direction of two, but it has both signs"
                    raise InputError(f"{self.table.name}: {cause}; name one with --power-column")
                own = abs(own)
            elif sign < 0 and negative and not (positive or self.sign_is_given):
                raise _unclear_sign(self.table, column, self.kind, "its values are all negative")
            total += sign * own
        return total

    def describe(self) -> str:
        def one(column: int) -> str:
            unit = self.units[column].upper().replace("K", "k").replace("H", "h")
            if self.unit_column is not None:
                unit = f"the unit in {self.table.label(self.unit_column)}, at first {unit}"
            way = _directions(self.kind)[self.signs[column] < 0]
            means = way if len(self.signs) > 1 else f"positive is {way}"
            return f"{self.table.label(column)} ({unit or 'it names no unit, so kW'}; {means})"

        called = "power" if self.kind == "schedule" else self.kind
        return f"{called} from {' and '.join(map(one, self.signs))}"


def find_power(
    table: Table, kind: Kind, free: list[int], given: str | None, hints: Hints
) -> PowerColumns:
    if given:
        found = given_columns(table, given, "--power-column")
    else:
        found = narrowed(
            free,
            lambda c: kind == "schedule" and c in table.named("p_kw"),
            lambda c: len(sample_values(table, c, unit_of(table, c) or "kw")),
            lambda c: not says(table, c, _SOMETHING_ELSE) and not _is_price(table, c),
            lambda c: says(table, c, _NAMES[kind]),
            lambda c: says(table, c, _POWER) and not unit_of(table, c).endswith("h"),
            lambda c: unit_of(table, c),
        )
    signs = {column: _sign(table, column, kind) for column in found}
    if len(found) != 2 or not (given or set(signs.values()) == {1, -1}):
        signs = {table.only("power", found): signs[found[0]]}
    elif set(signs.values()) != {1, -1}:
        signs = {found[0]: 1, found[1]: -1}
    if hints.positive and len(signs) == 1:
        exports = hints.positive in ("export", "discharge")
        signs = {found[0]: 1 if exports == (kind != "load") else -1}
    elif not all(signs.values()):
        raise _unclear_sign(table, found[0], kind, "its heading may mean either direction")
    units = {column: hints.power_unit or unit_of(table, column) for column in signs}
    units = {column: unit if unit in POWER_UNITS else "" for column, unit in units.items()}
    unit_column = None
    if not any(units.values()) and (beside := columns_of_words(table, _kilo)):
        unit_column = min(beside, key=lambda column: abs(column - found[0]))
        cells = map(key, table.sample(unit_column))
        units = dict.fromkeys(signs, next(cell for cell in cells if cell in POWER_UNITS))
    elif not any(units.values()) and (beside := table.named("einheit") + table.named("unit")):
        cause = f"{table.label(beside[0])} holds no unit of power"
        raise InputError(f"{table.name}: {cause}; give --unit kw or --unit mw")
    if len({(bool(unit), unit.endswith("h")) for unit in units.values()}) > 1:
        cause = f"{' and '.join(map(table.label, signs))} do not have the same kind of unit"
        raise InputError(f"{table.name}: {cause}; name one with --power-column")
    power = PowerColumns(table, kind, signs, units, unit_column, bool(hints.positive))
    if power.is_energy and kind in ("afrr", "schedule") and not hints.power_unit:
        raise InputError(
            f"{table.name}: {table.label(found[0])} is an energy; "
            f"if it is what each row must deliver, give --unit {units[found[0]]}"
        )
    return power


def unit_of(table: Table, column: int) -> str:
    """Such as kw, mwh or kvar; or empty text. A price for each MW is no power."""
    found = [*_UNIT.finditer(" ".join(words(table, column)))]
    if not found or _is_price(table, column):
        return ""
    unit = re.sub(r" |att|s", "", found[-1][0])
    return unit.removesuffix("h") if found[-1].string[found[-1].end() :][:2] == " h" else unit


def _is_price(table: Table, column: int) -> bool:
    return bool(_PRICE.search(plain_heading(table, column)))


def _kilo(unit: str) -> float:
    return POWER_UNITS.get(unit, math.nan)


def _sign(table: Table, column: int, kind: Kind) -> int:
    """1 if its heading agrees with this kind's own direction, -1 if it opposes it, 0 if unclear."""
    own = -1 if kind == "load" else 1
    meanings = {_EXPORT: own, _IMPORT: -own, _EITHER if kind == "schedule" else "": 0}
    ways = [way for w in words(table, column) for p, way in meanings.items() if re.fullmatch(p, w)]
    signs = [1 if sign["plus"] else -1 for sign in _SIGN.finditer(plain_heading(table, column))]
    if not ways:  # "aFRR neg" is one direction, and "+/-" says nothing
        return -1 if set(signs) == {-1} else 1
    if not signs and kind in ("load", "generation") and says(table, column, _NAMES[kind]):
        return 1
    if signs and len(signs) != len(ways):
        return 0
    said = {way * sign for way, sign in zip(ways, signs or [1] * len(ways), strict=True)}
    return said.pop() if len(said) == 1 else 0


def _directions(kind: Kind) -> tuple[str, str]:
    """This kind's own, and the other."""
    behind_the_meter = {"load": ("import", "export"), "generation": ("export", "import")}
    return behind_the_meter.get(kind, ("discharge", "charge"))


def _unclear_sign(table: Table, column: int, kind: Kind, why: str) -> InputError:
    advice = " or ".join(f"--positive {way}" for way in _directions(kind))
    cause = f"the sign of {table.label(column)} is unclear, as {why}"
    return InputError(f"{table.name}: {cause}; give {advice}")
