"""Results in words, and as JSON."""

import math
from typing import Any

from bessd.analysis.report.tables import TextTable
from bessd_sim.prequalify.judges.criteria import DECIMALS, Criterion
from bessd_sim.prequalify.procedure import ProductResult
from bessd_sim.prequalify.product_simulation import JudgedRun, tests_of
from bessd_sim.prequalify.search import Failure

HEADER = ["Test", "Criterion", "Result", "Mark", "Unit", "Measured", "Required", "Margin"]
LIMITS = {
    "soc": "the SoC window",
    "dc_voltage": "the DC window",
    "ac_voltage": "the curves' AC range",
    "current": "the battery's current limit",
    "curve": "the capability curve",
    "export_limit": "the export limit",
    "import_limit": "the import limit",
    "rating": "the converter's rating",
    "protection": "the converter's protection",
    "response": "the speed or shape of the response",
}


def word(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def table(result: ProductResult) -> TextTable:
    rows = []
    for outcome in result.outcomes:
        for index, c in enumerate(outcome.criteria):
            name = "" if index else outcome.test
            figures = _figure(c.measured), _required(c), _figure(c.margin, "+")
            rows.append([name, c.what, word(c.passed), c.mark, c.unit, *figures])
    return TextTable(HEADER, rows, text_columns=5)


def headline(result: ProductResult) -> str:
    product = result.product
    return (
        f"{result.label} at {product.capacity_kw:g} {product.unit}, "
        f"from {product.soc_pct:g} % SoC: {word(result.passed)}"
    )


def as_text(result: ProductResult) -> str:
    lines = [*str(table(result)).splitlines(), *result.notes]
    return "\n  ".join([headline(result), *lines])


def largest_in_words(result: ProductResult) -> list[str]:
    assert result.largest
    (capacity_kw, above, beyond), unit = result.largest, result.product.unit
    if capacity_kw is None:
        found = f"No capacity of {result.label} passes."
    else:
        found = f"The largest {result.label} that passes is {capacity_kw:g} {unit}."
    failures = (failure_in_words(failure, unit) for failure in (above, beyond) if failure)
    return [f"{found} The limit is {LIMITS[above.outcome.limit]}.", *failures]


def failure_in_words(failure: Failure, unit: str) -> str:
    c = failure.outcome.first_failed
    return (
        f"At {failure.capacity_kw:g} {unit}, test {failure.outcome.test} fails. "
        f"{c.what}: {_figure(c.measured)} {c.unit}, against {_required(c)}."
    )


def _figure(value: float, sign: str = "") -> str:
    return f"{round(value, DECIMALS) + 0.0:{sign}.{DECIMALS}f}" if math.isfinite(value) else "none"


def _required(c: Criterion) -> str:
    if c.at_least is not None and c.at_most is not None:
        return f"{c.at_least:g} to {c.at_most:g}"
    return f">= {c.at_least:g}" if c.at_most is None else f"<= {c.at_most:g}"


def as_json(result: ProductResult) -> dict[str, Any]:
    product, largest, tests = result.product, result.largest, tests_of(result.product)
    return {
        "kind": product.kind,
        "capacity_kw": product.capacity_kw,
        "soc_pct": product.soc_pct,
        "passed": result.passed,
        "notes": result.notes,
        "tests": [_test_json(o) | {"about": tests[o.test].about} for o in result.outcomes],
        "largest": largest
        and {
            "capacity_kw": largest.capacity_kw,
            "limit": largest.above.outcome.limit,
            "failures": [
                {"capacity_kw": failure.capacity_kw, "test": _test_json(failure.outcome)}
                for failure in (largest.above, largest.beyond)
                if failure
            ],
        },
    }


def _test_json(outcome: JudgedRun) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return round(float(value), DECIMALS) + 0.0 if math.isfinite(value) else None

    criteria = [
        {
            "what": c.what,
            "passed": c.passed,
            "measured": number(c.measured),
            "at_least": c.at_least,
            "at_most": c.at_most,
            "margin": number(c.margin),
            "unit": c.unit,
            "mark": c.mark,
        }
        for c in outcome.criteria
    ]
    return {"name": outcome.test, "passed": outcome.passed, "criteria": criteria}
